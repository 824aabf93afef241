apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: unit-2
resources: [../base]
configMapGenerator:
  - name: loopwright
    files: [loopwright.toml]
