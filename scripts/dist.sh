#!/usr/bin/env bash
# Builds static binaries, and their checksums, in dist/: dist.sh OS/ARCH...
set -euo pipefail

release=$(git describe --tags --always --dirty 2>/dev/null || echo unknown)
rm -rf dist
mkdir dist
for target in "$@"; do
  name=upvsauth-${target/\//-}
  [ "${target%/*}" != windows ] || name=$name.exe
  echo "$name"
  CGO_ENABLED=0 GOOS=${target%/*} GOARCH=${target#*/} \
    go build -trimpath -ldflags "-s -w -X main.release=$release" -o "dist/$name" ./cmd/upvsauth
done
cd dist
if command -v sha256sum >/dev/null; then sha256sum upvsauth-*; else shasum -a 256 upvsauth-*; fi >SHA256SUMS
