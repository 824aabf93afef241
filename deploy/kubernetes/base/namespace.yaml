apiVersion: v1
kind: Namespace
metadata:
  name: unit
  labels:
    pod-security.kubernetes.io/enforce: restricted
