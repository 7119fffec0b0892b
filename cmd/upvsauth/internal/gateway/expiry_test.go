package gateway_test

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestMetricsTellTheEndOfEachCertificateInUse(t *testing.T) {
	t.Parallel()
	const metric = "upvsauth_certificate_expiry_timestamp_seconds"
	r := newRig(t, "routes:", "tls: {key: a.key, certificate: a.crt}\nroutes:", "public_url: http:", "public_url: https:")
	want := func(keys map[string]string) {
		t.Helper()
		got := r.inside("/metrics").Body
		for use, key := range keys {
			cert := testkit.Key(key).Leaf
			digest := fmt.Sprintf("%x", sha256.Sum256(cert.Raw))
			testkit.WantText(t, got, fmt.Sprintf("%s{use=%q,sha256=%q} %d\n", metric, use, digest[:16], cert.NotAfter.Unix()))
		}
		if n := strings.Count(got, metric); n != len(keys) {
			t.Errorf("there are %d certificates", n)
		}
	}
	want(map[string]string{"tls": "a", "saml.signing": "sp-signing", "idp": "idp"})

	const a = ": {key: a.key, certificate: a.crt}\n"
	r.edit("tls"+a, "tls: {key: sp-signing.key, certificate: sp-signing.crt}\n", "saml:\n", "saml:\n  encryption"+a+"  rollover_signing"+a+"  rollover_encryption"+a)
	testkit.Must(0, r.server.Reload(t.Context()))
	want(map[string]string{
		"tls": "sp-signing", "saml.signing": "sp-signing", "idp": "idp", "saml.encryption": "a", "saml.rollover_signing": "a", "saml.rollover_encryption": "a",
	})
}

func TestMetricsTellTheEndOfTheCertificateForRedis(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "redis: {addresses: ['127.0.0.1:"+testkit.Port(t)+"'], tls: true, client_certificate: {key: a.key, certificate: a.crt}}\nroutes:")
	digest := sha256.Sum256(testkit.Key("a").Leaf.Raw)
	testkit.WantText(t, r.inside("/metrics").Body, fmt.Sprintf(`{use="redis.client_certificate",sha256="%x"}`, digest[:8]))
}
