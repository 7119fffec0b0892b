package main

import (
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestCheckJudgesTheDatesOfCertificates(t *testing.T) {
	t.Parallel()
	dir, now := t.TempDir(), time.Now().UTC()
	save := func(name string, data []byte) string { return testkit.WriteFile(t, filepath.Join(dir, name), data) }
	date := func(days int) string { return now.AddDate(0, 0, days).Format("2006-01-02 at 15:04 UTC") }
	pems := map[string][]byte{}
	for name, days := range map[string][2]int{"good": {-9, 31}, "ending": {-9, 29}, "expired": {-9, -2}, "early": {3, 700}, "late": {40, 700}} {
		pair := testkit.DatedKey("a", now.AddDate(0, 0, days[0]), now.AddDate(0, 0, days[1]))
		key, cert, err := dev.EncodePEM(pair)
		save("own.key", testkit.Must(key, err))
		save(name+".crt", cert)
		save(name+".pem", slices.Concat(key, cert))
		pems[name] = cert
		idp := testkit.IdPEntity("idp")
		idp.Signing = []*x509.Certificate{pair.Leaf}
		save(name+".xml", idp.Metadata(saml2.IdP))
	}
	_, issuer, err := dev.EncodePEM(testkit.DatedKey("b", now.AddDate(0, 0, -9), now.AddDate(0, 0, -2)))
	save("chain.crt", append(pems["good"], testkit.Must(issuer, err)...))
	save("fix.xml", []byte(strings.ReplaceAll(read(filepath.Join(dir, "good.xml")), "idp.invalid", "fix.invalid")))
	source := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("--check has contacted the URL") }))
	defer source.Close()

	pair := func(name string) string { return "{key: own.key, certificate: " + name + ".crt}" }
	const renewed = "{key: expired.pem, certificate: good.crt}" // the key's file holds the old certificate
	signing := ", signing: " + pair("good")
	good := "idp_metadata: good.xml" + signing
	redis := func(name string) string {
		return "redis: {addresses: ['127.0.0.1:1'], tls: true, client_certificate: " + pair(name) + "}\n"
	}
	postgres := "postgres: {url: {file: " + save("postgres.url", []byte("postgres://u@127.0.0.1:1/d")) + "}}\n"
	const dpop = "bearer: {issuers: [{url: 'https://issuer.invalid', audiences: [api]}], dpop: {}}\n"
	const idp = "the identity provider's certificate in saml."
	for name, c := range map[string]struct {
		saml, more string
		code       int
		want       string
	}{
		"31 days are left":       {good, "tls: " + pair("good") + "\n" + redis("good"), 0, ""},
		"the IdP's ends soon":    {"idp_metadata: ending.xml" + signing, "", 0, "Warning: " + idp + "idp_metadata expires on " + date(29) + ", and no loaded certificate takes over"},
		"it has a successor":     {"idp_metadata: ending.xml, rollover_idp_metadata: early.xml" + signing, "", 0, date(29) + "; a later one is loaded"},
		"its successor is late":  {"idp_metadata: ending.xml, rollover_idp_metadata: late.xml" + signing, "", 0, date(29) + ", and no loaded certificate takes over"},
		"the IdP's has expired":  {"idp_metadata: expired.xml" + signing, "", 1, "Fault: " + idp + "idp_metadata expired on " + date(-2)},
		"it is not valid yet":    {"idp_metadata: early.xml, allow_expired_certificates: true" + signing, "", 1, "Fault: " + idp + "idp_metadata is not valid before " + date(3)},
		"neither is valid":       {"idp_metadata: expired.xml, rollover_idp_metadata: early.xml" + signing, "", 1, "Fault: " + idp + "rollover_idp_metadata is not valid before " + date(3)},
		"the rollover is valid":  {"idp_metadata: expired.xml, rollover_idp_metadata: good.xml" + signing, "", 0, "Warning: " + idp + "idp_metadata expired on " + date(-2) + "; a later one"},
		"the rollover is old":    {good + ", rollover_idp_metadata: expired.xml", "", 0, "Warning: " + idp + "rollover_idp_metadata expired on " + date(-2)},
		"expired ones may pass":  {"idp_metadata: expired.xml, allow_expired_certificates: true" + signing, "", 0, date(-2) + ", and only saml.allow_expired_certificates"},
		"a URL may have another": {"idp_metadata: expired.xml, idp_metadata_url: '" + source.URL + "'" + signing, "", 0, date(-2) + ", so logins work only after"},
		"there is only a URL":    {"idp_metadata_url: '" + source.URL + "'" + signing, "", 0, "are not checked here"},
		"another environment":    {good + ", rollover_idp_metadata: fix.xml", "", 2, `saml.rollover_idp_metadata is for "https://fix.invalid"`},
		"a missing rollover":     {good + ", rollover_idp_metadata: none.xml", "", 2, "saml.rollover_idp_metadata cannot be read"},

		"ours was renewed":      {"idp_metadata: good.xml, signing: " + renewed, "tls: " + renewed + "\nredis: {addresses: ['127.0.0.1:1'], tls: true, client_certificate: " + renewed + "}", 0, ""},
		"ours ends soon":        {"idp_metadata: good.xml, signing: " + pair("ending"), "", 0, "Warning: the certificate of saml.signing expires on " + date(29)},
		"ours has expired":      {"idp_metadata: good.xml, allow_expired_certificates: true, signing: " + pair("expired"), "", 1, "Fault: the certificate of saml.signing expired on " + date(-2)},
		"ours is early":         {good + ", encryption: " + pair("early"), "", 1, "Fault: the certificate of saml.encryption is not valid before " + date(3)},
		"our rollover key's":    {good + ", rollover_signing: " + pair("expired"), "", 0, "Warning: the certificate of saml.rollover_signing expired on " + date(-2)},
		"TLS ends soon":         {good, "tls: " + pair("ending"), 0, "Warning: the certificate of tls expires on " + date(29)},
		"TLS has expired":       {good, "tls: " + pair("expired"), 1, "Fault: the certificate of tls expired on " + date(-2)},
		"its chain has":         {good, "tls: " + pair("chain"), 0, "Warning: a certificate in the chain of tls expired on " + date(-2)},
		"Redis's ends soon":     {good, redis("ending"), 0, "Warning: the certificate of redis.client_certificate expires on " + date(29)},
		"Redis's has expired":   {good, redis("expired"), 1, "Fault: the certificate of redis.client_certificate expired on " + date(-2)},
		"Redis has no sessions": {good, redis("expired") + postgres + dpop, 0, "Warning: the certificate of redis.client_certificate expired on " + date(-2)},
	} {
		t.Run(name, func(t *testing.T) {
			file := save("gateway.yaml", fmt.Appendf(nil, checkedConfig, c.saml, c.more))
			out := tool(t, c.code, "", "gateway", "--check", "--config", file)
			testkit.WantText(t, out, c.want)
			if strings.Contains(out, "has no fault") != (c.code == 0) || c.want == "" && strings.Contains(out, "certificate") {
				t.Errorf("the report is:\n%s", out)
			}
		})
	}

	file := save("gateway.yaml", fmt.Appendf(nil, checkedConfig, "idp_metadata: expired.xml, rollover_idp_metadata: none.xml"+signing, ""))
	testkit.WantNoText(t, tool(t, 0, "", "gateway", "--check", "--test-idp", "--config", file), "certificate")
}

const checkedConfig = `public_url: https://127.0.0.1:8443
listen: 127.0.0.1:8443
upstream: http://127.0.0.1:3000
routes: [{match: /, delegation: any}]
saml: {entity_id: sp, %s}
%s
`
