public_url: http://127.0.0.1:8080
listen: 127.0.0.1:8080
internal_listen: 127.0.0.1:9090
upstream: http://127.0.0.1:3000

saml:
  entity_id: urn:myservice
  idp_metadata: upvs-metadata.xml
  signing: {key: keys/signing.key, certificate: keys/signing.crt}
  encryption: {key: keys/encryption.key, certificate: keys/encryption.crt}
  on_logout: http://127.0.0.1:3000/logged-out
  clear_cookies: [__Host-session]

identity:
  token: {key: keys/token.key, audience: my-service, full_identity: true}

routes:
  - {match: "/{$}", access: public} # the service checks its own session on these
  - {match: /logout, access: public}
  - {match: /switch, access: public}
  - {match: /favicon.ico, access: public}
  - {match: /, delegation: [0]} # all other paths, including /login: for oneself or as a statutory representative
