package websso_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/dev/testkit"
	"github.com/upvsauth/upvsauth/internal/login"
	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// fuzzService has a fixed URL, and the exchange a fixed ID, so that the seeds
// mean the same in every worker process.
func fuzzService(f *testing.F) (*websso.SSO, *testkit.Exchange) {
	s := testkit.NewService(f, func(c *websso.Config) { c.BaseURL = "https://sp.example/app" })
	testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s.SSO}, Logger: slog.New(slog.DiscardHandler)}))
	return s.SSO, s.Answering("_r")
}

// FuzzResponse tries each input as it is, and once more signed by the IdP, to
// reach the code behind the signature.
func FuzzResponse(f *testing.F) {
	sso, x := fuzzService(f)
	f.Add(saml2.Serialize(x.Success(upvstest.Self())))
	f.Add(saml2.Serialize(x.Response(saml2.Success, x.Unsigned(upvstest.Delegated()))))
	f.Add(saml2.Serialize(x.Response(saml2.Success, encrypt(plaintext(x), "sp-encryption", samlidp.AsListed()))))
	f.Add(saml2.Serialize(x.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"})))
	f.Fuzz(func(t *testing.T, xml []byte) {
		if p, err := sso.VerifyResponse(t.Context(), xml, "_r"); err == nil && fmt.Sprint(p) != fmt.Sprint(upvstest.Self().Principal()) {
			t.Fatalf("%v came from %q", p, xml)
		}
		if root, err := saml2.ParseResponse(xml); err == nil && x.Sign(root) == nil {
			if p, err := sso.VerifyResponse(t.Context(), saml2.Serialize(root), "_r"); err == nil && p.Issuer != testkit.IdPURL {
				t.Fatalf("the issuer %q passes", p.Issuer)
			}
		}
	})
}

// FuzzEndpoints covers both bindings, the login's query and the cookies.
func FuzzEndpoints(f *testing.F) {
	sso, x := fuzzService(f)
	paths := []string{"acs", "slo", "slo/response", "login", "logout"}
	_, query, _ := strings.Cut(testkit.Must(x.LogoutRequest(x.Peer.Logout.Pick(false), "_1", x.Login, "r")).URL, "?")
	f.Add(byte(0), true, saml2.Post(x.Success(upvstest.Self()), "", "").Form.Encode(), "a=b")
	f.Add(byte(1), false, query, "")
	f.Add(byte(1), true, testkit.Must(x.LogoutRequest(x.Peer.Logout.Pick(true), "_2", x.Login, "")).Form.Encode(), "")
	f.Add(byte(2), true, testkit.Must(x.LogoutResponse(x.Peer.Logout.Pick(true), "_"+strings.Repeat("a", 40), saml2.Success, "")).Form.Encode(), "")
	f.Add(byte(3), false, "return=/app/a&level=3&max_age=60", testkit.V1Cookie+"; "+strings.Replace(testkit.V1Cookie, "=", "-1=", 1))
	f.Add(byte(4), true, "return=/", testkit.V1Cookie)
	f.Fuzz(func(t *testing.T, path byte, post bool, data, cookie string) {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/saml/"+paths[int(path)%len(paths)], strings.NewReader(data))
		r.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Cookie": {cookie}}
		if !post {
			r.Method, r.URL.RawQuery = http.MethodGet, data
		}
		w := httptest.NewRecorder()
		sso.ServeHTTP(w, r)
		if to := w.Header().Get("Location"); w.Code >= 500 || to != "" && !strings.HasPrefix(to, testkit.IdPURL+"/") {
			t.Fatalf("%d, to %q", w.Code, to)
		}
	})
}

func FuzzReturnTarget(f *testing.F) {
	sso, _ := fuzzService(f)
	for _, seed := range []string{"https://sp.example/app/a?b#c", "/app/../x", `/\x`, "//x", "/app/%2e%2e/", "/app/ž"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, referer string) {
		link := testkit.Must(login.Of(sso).URL(&http.Request{RequestURI: "/poll", Header: http.Header{"Referer": {referer}}}, login.Need{}))
		target := testkit.Must(url.Parse(link)).Query().Get("return")
		if target == "" {
			return
		}
		end, err := testkit.Must(url.Parse("https://sp.example")).Parse(target)
		if err != nil || end.Host != "sp.example" || !strings.HasPrefix(end.Path+"/", "/app/") ||
			strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Fatalf("%q leads to %q", referer, target)
		}
	})
}

func FuzzMetadata(f *testing.F) {
	for _, seed := range saved(idpMetadata("idp")) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, metadata []byte) {
		entity, err := saml2.ReadMetadata(metadata, saml2.IdP)
		if err != nil {
			return
		}
		if again, err := saml2.ReadMetadata(entity.Metadata(saml2.IdP), saml2.IdP); err != nil || again.ID != entity.ID || again.Login[0] != entity.Login[0] {
			t.Fatalf("%q does not survive being written: %v", metadata, err)
		}
	})
}

func FuzzSessionRecord(f *testing.F) {
	f.Add(recordV1(f))
	f.Fuzz(func(t *testing.T, record []byte) {
		var first, second websso.Session
		if first.UnmarshalBinary(record) != nil {
			return
		}
		written := testkit.Must(first.MarshalBinary())
		if err := second.UnmarshalBinary(written); err != nil || !bytes.Equal(written, testkit.Must(second.MarshalBinary())) {
			t.Fatalf("%q does not survive being written: %v", record, err)
		}
	})
}

// Encrypted keys are no seeds: a changed iteration count would run for hours.
func FuzzParseKey(f *testing.F) {
	plain, _ := keyForms()
	for _, files := range plain {
		f.Add(files.key, files.cert)
	}
	f.Fuzz(func(t *testing.T, key, cert []byte) {
		if pair, err := websso.ParseKey(key, cert, ""); err == nil && (pair.PrivateKey == nil || pair.Leaf == nil) {
			t.Fatal("half a pair came back")
		}
	})
}
