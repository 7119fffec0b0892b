package websso_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// fuzzStore forgets every write once it is sealed. Otherwise a genuine seed would
// use up its ID, and every forgery made from it would fail as a mere replay.
type fuzzStore struct {
	websso.MemoryStore
	sealed  bool
	touched []websso.Key // the logout keys of the sessions that were begun or ended
}

func (s *fuzzStore) UseOnce(context.Context, websso.Key, time.Duration) (bool, error) {
	return true, nil
}
func (s *fuzzStore) Delete(context.Context, websso.Key) error { return nil }

func (s *fuzzStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	if s.touched = append(s.touched, entry.LogoutKeys...); s.sealed {
		return nil
	}
	return s.MemoryStore.Put(ctx, id, entry)
}

func (s *fuzzStore) Logout(_ context.Context, key websso.Key, _ time.Time, _ time.Duration) error {
	s.touched = append(s.touched, key)
	return nil
}

func fuzzService(f *testing.F) (*testkit.Service, *fuzzStore) {
	store := &fuzzStore{}
	s := testkit.NewService(f, func(c *websso.Config) { c.BaseURL, c.Store = "https://sp.example/app", store })
	testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s.SSO}, Logger: slog.New(slog.DiscardHandler)}))
	return s, store
}

// splice replaces cut bytes of base with patch. The targets take such an edit,
// not a message: each worker process has keys of its own, so a message that was
// signed in another would never get past the signature.
func splice(base []byte, at, cut uint16, patch []byte) []byte {
	start := int(at) % (len(base) + 1)
	return slices.Concat(base[:start], patch, base[min(start+int(cut), len(base)):])
}

// addEdits seeds each base as it is, and with edits at the places of marks.
func addEdits(f *testing.F, bases [][]byte, marks ...string) {
	for i, base := range bases {
		f.Add(byte(i), uint16(0), uint16(0), []byte{})
		for _, mark := range marks {
			if at := bytes.Index(base, []byte(mark)); at >= 0 {
				f.Add(byte(i), uint16(at+len(mark)), uint16(0), []byte("1")) //nolint:gosec // they are short
			}
		}
	}
}

// FuzzResponse tries each input as it is, and once more signed by the IdP, to
// reach the code behind the signature.
func FuzzResponse(f *testing.F) {
	s, _ := fuzzService(f)
	x := s.Answering("_r")
	bases := [][]byte{
		saml2.Serialize(x.Success(upvstest.Self())),
		saml2.Serialize(x.Response(saml2.Success, x.Unsigned(upvstest.Delegated()))),
		saml2.Serialize(x.Response(saml2.Success, encrypt(plaintext(x), "sp-encryption", samlidp.AsListed()))),
		saml2.Serialize(x.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"})),
	}
	addEdits(f, bases, "rc://sk/", "SignatureValue>", "CipherValue>", "Audience>")
	read := func(p claims.Principal) string {
		text := fmt.Sprint(p, p.Issuer, p.AuthTime, p.ExpiresAt)
		for _, name := range p.AttributeNames() {
			text += fmt.Sprintf("%q%q", name, p.Attribute(name))
		}
		return text
	}
	genuine := read(testkit.Must(s.SSO.VerifyResponse(f.Context(), bases[0], "_r")))
	f.Fuzz(func(t *testing.T, base byte, at, cut uint16, patch []byte) {
		xml := splice(bases[int(base)%len(bases)], at, cut, patch)
		p, err := s.SSO.VerifyResponse(t.Context(), xml, "_r")
		if err == nil && read(p) != genuine || err != nil && bytes.Equal(xml, bases[0]) {
			t.Fatalf("%v, %v came from %q", p, err, xml)
		}
		if root, err := saml2.ParseResponse(xml); err == nil && x.Sign(root) == nil {
			if p, err := s.SSO.VerifyResponse(t.Context(), saml2.Serialize(root), "_r"); err == nil && p.Issuer != testkit.IdPURL {
				t.Fatalf("the issuer %q passes", p.Issuer)
			}
		}
		if root, err := saml2.Parse(xml); err == nil {
			dev.Examine(ourSide(s), &saml2.Message{Root: root, POST: true}) // it goes on after faults, and must not panic
		}
	})
}

// FuzzLogoutRequest edits the XML, which FuzzEndpoints sees only in base64.
func FuzzLogoutRequest(f *testing.F) {
	s, _ := fuzzService(f)
	x := s.Answering("_r")
	out := testkit.Must(x.LogoutRequest(saml2.Endpoint{Location: "to", POST: true}, "_l", x.Login, ""))
	m, us := testkit.Receive(f, out, "LogoutRequest"), ourSide(s)
	base, genuine := saml2.Serialize(m.Root), testkit.Must(us.VerifyLogoutRequest(m, "to"))
	addEdits(f, [][]byte{base}, x.Login.NameID, "SessionIndex>")
	f.Fuzz(func(t *testing.T, _ byte, at, cut uint16, patch []byte) {
		root, err := saml2.Parse(splice(base, at, cut, patch))
		if err != nil {
			return
		}
		m := &saml2.Message{Root: root, POST: true}
		if got, err := us.VerifyLogoutRequest(m, "to"); err == nil && !reflect.DeepEqual(got, genuine) {
			t.Fatalf("%+v came from %s", got, saml2.Serialize(root))
		}
		dev.Examine(us, m)
	})
}

// FuzzEndpoints covers both bindings, the login's query and the cookies. Each
// base is a request that succeeds: its cookies, a line break, and its data.
func FuzzEndpoints(f *testing.F) {
	s, store := fuzzService(f)
	type route struct{ method, path string }
	serve := func(to route, request []byte) *http.Response {
		cookie, data, _ := strings.Cut(string(request), "\n")
		r := httptest.NewRequestWithContext(context.Background(), to.method, "https://sp.example/saml/"+to.path, strings.NewReader(data))
		r.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Cookie": {cookie}}
		if to.method == http.MethodGet {
			r.URL.RawQuery = data
		}
		store.touched = nil
		w := httptest.NewRecorder()
		s.SSO.ServeHTTP(w, r)
		// The IdP's logout closes the index that it names, and closes it again if the cookies lead to it too.
		store.touched = slices.Compact(store.touched)
		return &http.Response{StatusCode: w.Code, Header: w.Header()}
	}
	var (
		routes []route
		bases  [][]byte
		keys   [][]websso.Key
	)
	add := func(method, path, cookie, data string) (cookies, location string) {
		routes, bases = append(routes, route{method, path}), append(bases, []byte(cookie+"\n"+data))
		answer := serve(route{method, path}, bases[len(bases)-1]) //nolint:bodyclose // it has none
		if keys = append(keys, store.touched); answer.StatusCode >= 400 {
			f.Fatalf("the genuine %s gets %d", path, answer.StatusCode)
		}
		for _, c := range answer.Cookies() {
			if c.Value != "" {
				cookies += c.Name + "=" + c.Value + "; "
			}
		}
		return cookies, answer.Header.Get("Location")
	}
	send := func(path, cookie string, out *saml2.Outgoing) {
		if _, query, _ := strings.Cut(out.URL, "?"); out.Form == nil {
			add(http.MethodGet, path, cookie, query)
		} else {
			add(http.MethodPost, path, cookie, out.Form.Encode())
		}
	}
	idOf := func(location, tag string) string {
		return saml2.Attr(testkit.Receive(f, &saml2.Outgoing{URL: location}, tag).Root, "ID")
	}
	cookie, location := add(http.MethodGet, "login", "a=b", "return=/app/a&level=3&max_age=60")
	x := s.Answering(idOf(location, "AuthnRequest"))
	session, _ := add(http.MethodPost, "acs", cookie, saml2.Post(x.Success(upvstest.Self()), "", "").Form.Encode())
	store.sealed = true
	cookie, location = add(http.MethodPost, "logout", session, "return=/app/")
	for _, post := range []bool{false, true} {
		send("slo", session, testkit.Must(x.LogoutRequest(x.Peer.Logout.Pick(post), "_1", x.Login, "r")))
		send("slo/response", cookie, testkit.Must(x.LogoutResponse(x.Peer.Logout.Pick(post), idOf(location, "LogoutRequest"), saml2.Success, "")))
	}
	addEdits(f, bases, "=", "SAMLRequest=", "RelayState=", "return=/")
	for i, base := range bases { // each request without its cookies
		f.Add(byte(i), uint16(0), uint16(bytes.IndexByte(base, '\n')), []byte{}) //nolint:gosec // they are short
	}

	f.Fuzz(func(t *testing.T, base byte, at, cut uint16, patch []byte) {
		i := int(base) % len(bases)
		request := splice(bases[i], at, cut, patch)
		answer := serve(routes[i], request) //nolint:bodyclose // it has none
		to := answer.Header.Get("Location")
		if answer.StatusCode >= 500 || to != "" && !strings.HasPrefix(to, testkit.IdPURL+"/") && !strings.HasPrefix(to, "https://sp.example/app") {
			t.Fatalf("%d, to %q", answer.StatusCode, to)
		}
		if !slices.Equal(store.touched, keys[i]) && (store.touched != nil || bytes.Equal(request, bases[i])) {
			t.Fatalf("%q begins or ends other sessions than the genuine request", request)
		}
		if answer.StatusCode >= 400 && bytes.Equal(request, bases[i]) {
			t.Fatalf("the genuine %v passes only once", routes[i])
		}
	})
}

func FuzzReturnTarget(f *testing.F) {
	s, _ := fuzzService(f)
	for _, seed := range []string{"https://sp.example/app/a?b#c", "/app/../x", `/\x`, "//x", "/app/%2e%2e/", "/app/ž"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, referer string) {
		link := testkit.Must(glue.Of(s.SSO).URL(&http.Request{RequestURI: "/poll", Header: http.Header{"Referer": {referer}}}, glue.Need{}))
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
	for seed := range oddMetadata() {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, metadata []byte) {
		entity, err := saml2.ReadMetadata(metadata, saml2.IdP)
		if err != nil {
			return
		}
		for _, endpoint := range slices.Concat(entity.Login, entity.Logout) {
			if _, err := fetch.SecureURL(endpoint.Location); err != nil {
				t.Fatalf("%q passes", endpoint.Location)
			}
		}
		again, err := saml2.ReadMetadata(entity.Metadata(saml2.IdP), saml2.IdP)
		if err != nil || again.ID != entity.ID || !slices.Equal(again.Login, entity.Login) || !slices.Equal(again.Logout, entity.Logout) ||
			!slices.EqualFunc(again.Signing, entity.Signing, (*x509.Certificate).Equal) {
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
	plain, encrypted := keyForms()
	for _, forms := range []map[string]keyFiles{plain, encrypted} {
		for _, files := range forms {
			f.Add(files.key, files.cert)
		}
	}
	f.Add(sample("sample.key"), sample("chain-der.p7b"))
	f.Add(sample("sample.key"), testkit.Key("b").Leaf.Raw)
	f.Fuzz(func(t *testing.T, key, cert []byte) {
		pair, err := websso.ParseKey(key, cert, password)
		if signer, ok := pair.PrivateKey.(crypto.Signer); err == nil && (!ok || pair.Leaf == nil || !keyfile.Matches(signer, pair.Leaf)) {
			t.Fatal("what came back is no pair")
		}
	})
}
