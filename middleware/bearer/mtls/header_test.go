package mtls_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/upvstest"
)

func behindAProxy(t *testing.T) *rig {
	return newRig(t, mtls.Config{Header: "client-cert", Proxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}})
}

func bare(name string) string { return strings.Trim(structured(name), ":") }

func hash(name string) string {
	return fmt.Sprintf("Hash=%x", sha256.Sum256(testkit.Key(name).Leaf.Raw))
}

// escapedByEnvoy also escapes the signs of base64.
func escapedByEnvoy(name string) string {
	return strings.NewReplacer("+", "%2B", "=", "%3D").Replace(escaped(name))
}

// Each shape is given the client's own certificate, and another that the client has put into its chain.
func TestOnlyTheClientsOwnCertificateCountsInEachShape(t *testing.T) {
	t.Parallel()
	r := behindAProxy(t)
	for name, shape := range map[string]func(own, extra string) string{
		"RFC 9440":            func(own, _ string) string { return structured(own) },
		"nginx":               func(own, _ string) string { return escaped(own) },
		"Caddy":               func(own, _ string) string { return bare(own) },
		"Traefik":             func(own, extra string) string { return bare(own) + "," + bare(extra) },
		"base64 with escapes": func(own, extra string) string { return url.QueryEscape(bare(own) + "," + bare(extra)) },
		"HAProxy with quotes": func(own, _ string) string { return `"` + bare(own) + `"` },
		"HAProxy as PEM": func(own, _ string) string {
			return "-----BEGIN CERTIFICATE----- " + bare(own) + " -----END CERTIFICATE-----"
		},
		"a chain in PEM":  func(own, extra string) string { return escaped(own) + escaped(extra) },
		"Envoy's PEM":     func(own, _ string) string { return escapedByEnvoy(own) },
		"Envoy's default": func(own, _ string) string { return hash(own) },
		"Envoy's details": func(own, extra string) string {
			return fmt.Sprintf(`By=spiffe://example.sk/a;By=spiffe://example.sk/b;%s;Cert="%s";Chain="%[2]s%s";Subject="CN=a,O=b\; c";URI=;DNS=a.example.sk`,
				hash(own), escapedByEnvoy(own), escapedByEnvoy(extra))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r.from("", r.Request("/", r.token), shape("a", "b")).Want(t, 200, "")
			r.invalid(r.from("", r.Request("/", r.token), shape("b", "a")), "another certificate")
		})
	}
}

func TestNoLaterCertificateStandsInForTheFirst(t *testing.T) {
	t.Parallel()
	r := behindAProxy(t)
	for cause, values := range map[string][]string{
		"not one certificate": {
			"," + bare("a"), "!," + bare("a"), bare("a") + ", " + bare("b"), "null", "%zz", "-", `""`, "::",
			"-----BEGIN%20CERTIFICATE-----%0A!%0A-----END%20CERTIFICATE-----%0A" + escaped("a"),
			"{http.request.tls.client.certificate_der_base64}", // Caddy, without a certificate
		},
		"not exactly one Hash": {
			hash("a") + "," + hash("b"),                         // the client's header, under APPEND_FORWARD
			hash("a") + `;Subject=",` + hash("b") + `;DNS="`,    // the same, with the comma in quotes
			hash("b") + ";URI=spiffe://example.sk," + hash("a"), // a name in the client's certificate
			"By=spiffe://example.sk/a", hash("a") + "0",
		},
	} {
		for _, value := range values {
			r.invalid(r.from("", r.Request("/", r.token), value), cause)
		}
	}
}

func TestAnswerVariesByTheHeader(t *testing.T) {
	t.Parallel()
	r := behindAProxy(t)
	for path, handler := range map[string]http.HandlerFunc{
		"/silent": func(http.ResponseWriter, *http.Request) {},
		"/own": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Vary", "Accept")
			w.Header().Set("Cache-Control", "max-age=60")
			w.WriteHeader(http.StatusOK)
		},
	} {
		r.mux.Handle(path, r.Auth.Optional(r.Auth.Required(handler)))
	}
	for _, c := range []struct {
		page          testkit.Page
		status        int
		vary, caching string
	}{
		{r.from("", r.Request("/", r.token), bare("a")), 200, "Client-Cert", ""},
		{r.from("", r.Request("/silent", r.token), bare("a")), 200, "Client-Cert", ""},
		{r.from("", r.Request("/own", r.token), bare("a")), 200, "Accept, Client-Cert", "max-age=60"},
		{r.from("", r.Request("/admin", r.token), bare("a")), 403, "Client-Cert", "no-store"},
		{r.from("", r.Request("/", r.token), bare("b")), 401, "Client-Cert", "no-store"},
		{r.from("", r.Request("/", r.token)), 401, "", "no-store"},
		{r.from("", r.Request("/", r.idp.Token(upvstest.Self(), "api"))), 200, "", ""},
	} {
		if h := c.page.Header; c.page.Status != c.status || strings.Join(h["Vary"], "|") != c.vary || h.Get("Cache-Control") != c.caching {
			t.Errorf("%d with %v, and not %d with Vary %q and Cache-Control %q", c.page.Status, h, c.status, c.vary, c.caching)
		}
	}
}
