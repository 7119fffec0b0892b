# Every file that this names is in the Secret upvsauth.
public_url: https://service.example.sk
listen: 0.0.0.0:8080
internal_listen: 0.0.0.0:9090   # for the kubelet. The network policy keeps others out
upstream: http://127.0.0.1:3000
# trusted_proxies: [10.0.0.0/24]   # your ingress controller's addresses

saml:
  entity_id: https://service.example.sk
  idp_metadata: upvs-metadata.xml
  signing: {key: signing.key, certificate: signing.crt}
  encryption: {key: encryption.key, certificate: encryption.crt}
  idle_timeout: 20m
  session_lifetime: 8h

postgres:   # the pods must share their sessions
  url: {file: postgres.url}
  encryption_keys: [{file: sessions.hex}]

identity:
  token: {key: token.key, audience: my-service}

routes:
  - {match: /health, access: public}   # the service's readiness probe
  - {match: /, delegation: [0]}
