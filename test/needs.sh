#!/usr/bin/env bash
# Installs what the end-to-end tests or (with "bench") the benchmarks need, if it
# runs as root on Debian. Anywhere else it names what is missing.
set -euo pipefail
cd "$(dirname "$0")"

PATH=$PATH:/usr/sbin
missing=()
need() { command -v "$1" >/dev/null || missing+=("$2"); }

need redis-server redis-server
need nginx nginx-light
if [ "${1:-}" = bench ]; then
  need wrk wrk
  need haproxy haproxy
  need apache2 apache2-bin
  [ -f /usr/lib/apache2/modules/mod_auth_openidc.so ] || missing+=(libapache2-mod-auth-openidc)
else
  need chromium chromium
  need xmlsec1 xmlsec1
  need xmllint libxml2-utils
  need caddy caddy
  need git git
  need node nodejs
  need npm npm
  need php php-cli
  php -r 'exit(extension_loaded("dom") ? 0 : 1);' 2>/dev/null || missing+=(php-xml)
  [ -d "${SIMPLESAMLPHP_DIR:-/usr/share/simplesamlphp}/www" ] || missing+=(simplesamlphp)
fi

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "These are missing (Debian 12's names). Install them, and run this again:" >&2
    echo "  sudo apt-get install --no-install-recommends ${missing[*]}" >&2
    exit 1
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if [ "${1:-}" != bench ] && [ ! e2e/oidc-provider/node_modules/.package-lock.json -nt e2e/oidc-provider/package-lock.json ]; then
  (cd e2e/oidc-provider && npm ci --ignore-scripts --no-audit --no-fund)
fi
