# Forward-auth for Traefik: the static configuration.
# Read docs/forward-auth.md before you change more than the addresses and TLS.
entryPoints:
  web: {address: "127.0.0.1:8000"}
providers:
  file: {filename: /etc/traefik/upvsauth.yml}
