# docs/deploying.md has an overlay for this base, and the Secret that it needs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, network.yaml]
configMapGenerator: # its name has a hash, so a change to the file replaces the pods
  - {name: upvsauth, files: [gateway.yaml]}
