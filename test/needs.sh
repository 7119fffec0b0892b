#!/usr/bin/env bash
# Installs what the end-to-end tests or (with "bench") the benchmarks need, if it
# runs as root on Debian. Anywhere else it names what is missing. What Debian lacks comes
# from conda-forge, into .tools/conda/NAME-VERSION.
set -euo pipefail
cd "$(dirname "$0")"

PATH=$PATH:/usr/sbin
missing=()
need() { command -v "$1" >/dev/null || missing+=("$2"); }
need_file() { compgen -G "$1" >/dev/null || missing+=("$2"); }
from_conda=()
need_conda() { [ -x "../.tools/conda/$1-$2/bin/${3:-$1}" ] || from_conda+=("$1=$2"); }

need redis-server redis-server
need nginx nginx-light
need haproxy haproxy
need_file '/usr/lib/postgresql/*/bin/postgres' postgresql
if [ "${1:-}" = bench ]; then
  need wrk wrk
  need apache2 apache2-bin
  need_file /usr/lib/apache2/modules/mod_auth_openidc.so libapache2-mod-auth-openidc
else
  need chromium chromium
  need chromedriver chromium-driver
  need firefox-esr firefox-esr
  need WebKitWebDriver webkit2gtk-driver
  need Xvfb xvfb
  need_conda geckodriver 0.37.1
  need pgbouncer pgbouncer
  need xmlsec1 xmlsec1
  need xmllint libxml2-utils
  need caddy caddy
  need git git
  need node nodejs
  need npm npm
  need php php-cli
  php -r 'exit(extension_loaded("dom") ? 0 : 1);' 2>/dev/null || missing+=(php-xml)
  [ -d "${SIMPLESAMLPHP_DIR:-/usr/share/simplesamlphp}/www" ] || missing+=(simplesamlphp)
  need gunicorn gunicorn
  need_file /usr/lib/python3/dist-packages/flask python3-flask
  need_file '/usr/sbin/php-fpm*' php-fpm
  need_file /usr/share/php/Symfony/Component/HttpFoundation php-symfony-http-foundation
  need_file /usr/share/php/Symfony/Component/Routing php-symfony-routing
  need puma puma
  need_file '/usr/share/rubygems-integration/all/specifications/rack-[0-9]*' ruby-rack
  need_file '/usr/share/rubygems-integration/all/specifications/actionpack-[0-9]*' ruby-actionpack
  need_file /usr/share/tomcat10/etc/web.xml tomcat10
  need_conda caddy 2.11.1 # the last that ignores an empty header in a check's answer
  need_conda caddy 2.11.2
  need_conda traefik 3.7.1
  need_conda etcd 3.4.16
  need_conda kubernetes-server 1.34.3 kube-apiserver
  need_conda kubernetes-client 1.34.3 kubectl
  need systemd-analyze systemd
  need_file '/usr/lib/*/faketime/libfaketime.so.1' libfaketime
  need promtool prometheus
  need keytool default-jre-headless
  need_file /usr/lib/python3/dist-packages/jwt python3-jwt
  need_file /usr/lib/python3/dist-packages/cryptography python3-cryptography
  need_file /usr/lib/python3/dist-packages/requests python3-requests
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

if [ ${#from_conda[@]} -gt 0 ] && ! command -v micromamba >/dev/null; then
  echo "These come from conda-forge: ${from_conda[*]}. Install micromamba, and run this again." >&2
  echo "Or put each package's programs in .tools/conda/NAME-VERSION/bin yourself." >&2
  exit 1
fi
for package in "${from_conda[@]}"; do
  micromamba create --yes --quiet --override-channels --channel conda-forge --prefix "${PWD%/*}/.tools/conda/${package/=/-}" "$package"
done

if [ "${1:-}" != bench ]; then
  find e2e -maxdepth 3 -name node_modules -prune -o -name package-lock.json -print | while read -r lock; do
    if [ ! "${lock%/*}/node_modules/.package-lock.json" -nt "$lock" ]; then
      (cd "${lock%/*}" && npm ci --ignore-scripts --no-audit --no-fund </dev/null)
    fi
  done
fi
