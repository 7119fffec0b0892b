#!/bin/sh
# Makes these samples, with OpenSSL 3 and keytool. Their keys protect nothing.
set -e
cd "$(dirname "$0")"
rm -f ./*.p12 ./*.jks ./*.jceks
for n in sample other; do
  openssl req -x509 -newkey rsa:2048 -nodes -keyout $n.key -out $n.crt -subj /CN=$n -days 36500
  openssl pkcs12 -export -inkey $n.key -in $n.crt -name $n -passout pass:changeit -out $n.p12
done
p12() { out=$1; shift; openssl pkcs12 -export -passout pass:changeit -out "$out" "$@"; }
p12 key-only.p12 -inkey sample.key -nocerts
p12 no-mac.p12 -inkey sample.key -in sample.crt -nomac
p12 rc2.p12 -inkey sample.key -in sample.crt -legacy
p8() { out=$1; shift; openssl pkcs8 -topk8 -in sample.key -passout pass:changeit -out "$out" "$@"; }
p8 sha512.key -v2 aes-256-cbc -v2prf hmacWithSHA512
p8 pbes1.key -v1 PBE-SHA1-3DES
openssl rsa -in sample.key -traditional -camellia256 -passout pass:changeit -out camellia.key
openssl rsa -in sample.key -outform PVK -pvk-none -out sample.pvk
openssl genpkey -algorithm RSA-PSS -out pss.key
openssl crl2pkcs7 -nocrl -certfile other.crt -certfile sample.crt -out chain.p7b
openssl pkcs7 -in chain.p7b -outform DER -out chain-der.p7b
openssl x509 -in sample.crt -trustout -addtrust clientAuth -out trusted.crt
openssl req -x509 -key sample.key -subj /CN=sample -set_serial -5 -out negative-serial.crt
openssl req -new -key sample.key -subj /CN=sample -out sample.csr
store() { keytool -importkeystore -srckeystore "$1" -srcstorepass changeit -destkeystore "$2" -deststoretype "$3" -deststorepass changeit; }
store sample.p12 sample.jks JKS
store sample.p12 sample.jceks JCEKS
store sample.p12 keytool.p12 PKCS12
cp keytool.p12 two-aliases.p12
store other.p12 two-aliases.p12 PKCS12
rm other.key other.crt other.p12 sample.p12
