apiVersion: v1
kind: Service
metadata: {name: upvsauth}
spec:
  selector: {app: upvsauth}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# Others reach only the gateway's listen. A policy never stops the kubelet's probes.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: upvsauth}
spec:
  podSelector: {matchLabels: {app: upvsauth}}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}]
