# Forward-auth for Traefik: the dynamic configuration, which traefik.yml names.
# Read docs/forward-auth.md before you change more than the addresses and TLS.
http:
  routers:
    gateway:
      rule: Host(`127.0.0.1`) && (PathPrefix(`/saml/`) || PathPrefix(`/.well-known/oauth-protected-resource`))
      priority: 3
      service: gateway
    sockets:
      rule: Host(`127.0.0.1`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$`)
      priority: 2
      middlewares: [upvsauth, websocket]
      service: service
    pages:
      rule: Host(`127.0.0.1`)
      priority: 1
      middlewares: [upvsauth, no-upgrade]
      service: service
  middlewares:
    upvsauth:
      forwardAuth:
        address: http://127.0.0.1:9090/auth/traefik
        trustForwardHeader: false
        # The client's headers of these names are removed, and the gateway's take their place.
        authResponseHeadersRegex: "(?i)^(upvs|x.forwarded.|(cookie|forwarded|x.real.ip|proxy)$)"
    # Any protocol but WebSocket could carry further requests past the check.
    websocket:
      headers: {customRequestHeaders: {Upgrade: websocket}}
    no-upgrade:
      headers: {customRequestHeaders: {Upgrade: ""}}
  services:
    gateway:
      loadBalancer: {servers: [{url: "http://127.0.0.1:8080"}]}
    service:
      loadBalancer: {servers: [{url: "http://127.0.0.1:3000"}]}
