# This ends TLS for a service or the gateway on port 8080, and passes the client's certificate
# in the header X-Forwarded-Tls-Client-Cert. It was run under Traefik 3.7.
tls:
  certificates: [{certFile: /etc/tls/site.crt, keyFile: /etc/tls/site.key}]
  options: {default: {clientAuth: {clientAuthType: RequestClientCert}}}
http:
  routers:
    api: {rule: Host(`api.example.sk`), tls: {}, middlewares: [clear, certificate], service: api}
  middlewares:
    # Traefik keeps these headers from a peer in trustedIPs.
    clear: {headers: {customRequestHeaders: {X-Forwarded-Tls-Client-Cert: "", X-Forwarded-Method: "", X-Forwarded-Uri: ""}}}
    certificate: {passTLSClientCert: {pem: true}}
  services:
    api: {loadBalancer: {servers: [{url: "http://127.0.0.1:8080"}]}}

# With forward-auth, add the TLS settings above to your recipe. The certificate must reach the
# check, and the proxy must add Vary, because the gateway does not see the answer.
# Put both middlewares before `upvsauth`, and give that `trustForwardHeader: true`.
# For Vary, put `customResponseHeaders: {Vary: "*"}` in the headers of `clear`.
