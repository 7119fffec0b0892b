# From the repository's root: docker build -f deploy/Dockerfile -t upvsauth .
# docs/deploying.md says how to run it, and how its user gets to read the keys.
# "upvsauth init" lets only their owner read them, so give them to user 65532, or pass their owner as --user.
FROM golang:1.26 AS build
COPY . /src
ARG VERSION
RUN CGO_ENABLED=0 go build -C /src -trimpath -ldflags "-X main.release=$VERSION" -o /upvsauth ./cmd/upvsauth

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /upvsauth /upvsauth
USER 65532
ENTRYPOINT ["/upvsauth"]
CMD ["gateway", "--config", "/etc/upvsauth/gateway.yaml"]
