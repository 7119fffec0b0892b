# From the repository's root: docker build -f deploy/Dockerfile -t upvsauth .
# Mount the configuration and its keys at /etc/upvsauth, and listen on 0.0.0.0 there.
FROM golang:1.26 AS build
COPY . /src
RUN CGO_ENABLED=0 go build -C /src -trimpath -o /upvsauth ./cmd/upvsauth

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /upvsauth /upvsauth
USER 65532
ENTRYPOINT ["/upvsauth"]
CMD ["gateway", "--config", "/etc/upvsauth/gateway.yaml"]
