# docs/deploying.md has an overlay for this base, and the Secret that it needs.
# The pods meet the restricted policy. Only the gateway's container mounts the Secret, which it reads through
# fsGroup. A change to gateway.yaml replaces the pods. After a change to the Secret, run
# "kubectl rollout restart deployment/upvsauth".
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, network.yaml]
configMapGenerator: # its name has a hash, so a change to the file replaces the pods
  - {name: upvsauth, files: [gateway.yaml]}
