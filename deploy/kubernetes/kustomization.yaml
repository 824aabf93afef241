# The site. For another plant unit, copy a unit's folder and list it here.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [unit-1, unit-2]
images:
  - name: loopwright
    newName: loopwright # put your own registry in front
    newTag: 0.1.0
