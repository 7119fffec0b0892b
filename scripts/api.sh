#!/usr/bin/env bash
# Compares the exported API with its record, or extends the record:
#   api.sh APIDIFF check|record
set -euo pipefail

apidiff=$1 record=api/upvsauth.apidiff module=$(go list -m)
export GOFLAGS="$(go env GOFLAGS) -trimpath"

# apidiff exits with 0 whatever it finds, and lists the internal packages that it ignores.
compare() { "$apidiff" -m "$@" "$record" "$module" 2> >(grep -v '^Ignoring internal package' >&2); }

broken=$(compare -incompatible)
if [ -n "$broken" ]; then
  printf 'These changes would break released programs:\n%s\n' "$broken" >&2
  exit 1
fi

if [ "$2" = record ]; then
  "$apidiff" -m -w "$record" "$module"
  exit
fi

# An addition that is not recorded could later be removed unnoticed.
added=$(compare)
if [ -n "$added" ]; then
  printf '%s\nWhat is exported stays for good. If that is meant, run: make api-record\n' "$added" >&2
  exit 1
fi
echo "The exported API matches its record."
