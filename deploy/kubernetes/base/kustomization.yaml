# One standby pair. Each plant unit puts it in a namespace of its own, and adds its file.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [namespace.yaml, pair.yaml]
