#!/usr/bin/env bash
# Runs the tests that need only Go.
set -euo pipefail

race=-race
if [ "$(go env GOOS)" != darwin ] && [ "$(go env CGO_ENABLED)" != 1 ]; then
  echo "Go's race detector needs cgo and a C compiler here, and they are missing." >&2
  [ -z "${CI:-}" ] || exit 1
  echo "The tests run WITHOUT it." >&2
  race=
fi
[ -n "${UPVS_CAPTURES:-}" ] || echo "UPVS_CAPTURES is not set: the tests of captured ÚPVS messages are skipped."

go test $race -timeout 30m ./...
go test -C examples/prometheus $race ./...
go test -C examples/routers $race ./...
go test -C examples/service $race ./...
