#!/usr/bin/env bash
# Runs the tests that need only Go.
#
# The race detector makes RSA and XML several times slower, so by default only the tests of concurrent
# work run under it. With UPVS_FULL_SIZE, as in CI, every test does, and at its full size.
set -euo pipefail

race=-race
if [ "$(go env GOOS)" != darwin ] && [ "$(go env CGO_ENABLED)" != 1 ]; then
  echo "Go's race detector needs cgo and a C compiler here, and they are missing." >&2
  [ -z "${CI:-}" ] || exit 1
  echo "The tests run WITHOUT it." >&2
  race=
fi
[ -n "${UPVS_CAPTURES:-}" ] || echo "UPVS_CAPTURES is not set: the tests of captured ÚPVS messages are skipped."

# test_all takes the flags of go test. The slowest packages go first, or they would end up running alone.
test_all() {
  go test "$@" -timeout 30m ./middleware/websso ./cmd/upvsauth/internal/gateway ./docs ./...
  printf '%s\n' own-session prometheus routers service | xargs -P 3 -I MODULE go test -C examples/MODULE "$@" ./...
}

if [ -n "${UPVS_FULL_SIZE:-}" ]; then
  test_all $race
  exit
fi

# On two cores, a third package and further tests use the time in which others wait for a timeout.
spare=
[ "$(getconf _NPROCESSORS_ONLN)" != 2 ] || spare='-p 3 -parallel 4'
export GOGC=${GOGC:-400} # the tests hold little memory, so collect it less often
test_all $spare

if [ -n "$race" ]; then
  export GORACE="atexit_sleep_ms=0 ${GORACE:-}" # or each package would end with a second's wait
  go test $race $spare -run 'Concurrent|AtOnceAre|Batch|ShareARoundTrip|TestMemoryStore$|TestOneWriteAMinute|TestStalledSenders' \
    ./middleware/websso ./middleware/bearer ./middleware/bearer/introspect ./internal/sso/records ./middleware/websso/skapi
fi
