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

spare=
if [ -z "${UPVS_FULL_SIZE:-}" ]; then
  export GORACE="atexit_sleep_ms=0 ${GORACE:-}"            # or each package would end with a second's wait
  [ "$(getconf _NPROCESSORS_ONLN)" != 2 ] || spare='-p 3' # fills a core while a test waits for a timeout
fi

# The slowest package goes first, or it would end up running alone.
go test $race $spare -timeout 30m ./middleware/websso ./...
printf '%s\n' prometheus routers service | xargs -P 3 -I MODULE go test -C examples/MODULE $race ./...
