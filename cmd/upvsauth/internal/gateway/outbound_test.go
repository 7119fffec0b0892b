package gateway_test

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/upvstest"
)

func TestAsAuthorizationRemovesOnlyTokens(t *testing.T) {
	t.Parallel()
	r := newRig(t, "audience: service", "audience: service, as_authorization: true")
	for value, arrives := range map[string]bool{
		"Basic dTpw": true, "Basic YWDpopBearerx": true, `Signature keyId="a"`: true, "secret": true,
		"Bearer a": false, "bearer\ta": false, "Bearera": false, "DPoP a": false, "Basic dTpw, Bearer a": false, "Basic dTpw\r\nAuthorization: Bearer a": false,
	} {
		got := seen(r.raw(r.public, "POST /public/hook", "Authorization: "+value).Want(t, 200, "")).Header["Authorization"]
		if arrives && (len(got) != 1 || got[0] != value) || !arrives && got != nil {
			t.Errorf("%q arrives as %q", value, got)
		}
	}
	if got := seen(r.raw(r.public, "GET /optional", "Authorization: Basic dTpw")).Header.Get("Authorization"); got != "Basic dTpw" {
		t.Errorf("without a principal it is %q", got)
	}
	got := seen(r.raw(r.public, "GET /", r.session(upvstest.Self()), "Authorization: Basic dTpw")).Header
	if strings.Join(got["Authorization"], "|") != "Bearer "+got.Get("Upvs-Token") {
		t.Errorf("with a principal it is %q", got["Authorization"])
	}
}

func TestAForwardedAddressMayHaveAPort(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "trusted_proxies: [127.0.0.1, 10.0.0.0/8]\nroutes:")
	for sent, want := range map[string]string{
		"203.0.113.7:51234": "203.0.113.7, ", "[2001:db8::7]:51234": "2001:db8::7, ", "[2001:db8::7]": "2001:db8::7, ", "2001:db8::7": "2001:db8::7, ",
		"192.0.2.1, 203.0.113.7:1,, 10.0.0.1:2,": "203.0.113.7, 10.0.0.1, ", "203.0.113.7, unknown": "", "203.0.113.7:port": "",
	} {
		if got := seen(r.raw(r.public, "GET /public/", "X-Forwarded-For: "+sent)).Header.Get("X-Forwarded-For"); got != want+"127.0.0.1" {
			t.Errorf("%q becomes %q", sent, got)
		}
	}
}
