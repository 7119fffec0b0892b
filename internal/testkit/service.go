package testkit

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// IdPURL is an identity provider that the test plays itself. Nothing listens there.
const IdPURL = "https://idp.invalid"

// IdPEntity describes that identity provider, with the keys of the names.
func IdPEntity(keyNames ...string) *saml2.Entity {
	entity := &saml2.Entity{
		ID: IdPURL, RSA15: true,
		Login:  saml2.BothBindings(IdPURL+"/sso", ""),
		Logout: saml2.BothBindings(IdPURL+"/slo", IdPURL+"/slo-done"),
	}
	for _, name := range keyNames {
		entity.Signing = append(entity.Signing, Key(name).Leaf)
	}
	entity.Encryption = []*x509.Certificate{entity.Signing[0]}
	return entity
}

// Service is a web service behind websso, on a real listener. Every path shows
// the principal, and /level3, /recent, /both, /personal and /optional have their guards.
type Service struct {
	t      testing.TB
	URL    string // of the listener
	Config websso.Config
	SSO    *websso.SSO
	Auth   *middleware.Auth
	Clock  *Clock
	Log    *Log

	mu       sync.Mutex
	arrivals []*http.Request
}

// NewService starts one. edits change the configuration.
func NewService(t testing.TB, edits ...func(*websso.Config)) *Service {
	t.Helper()
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	s := &Service{t: t, URL: "http://" + server.Listener.Addr().String(), Clock: &Clock{}, Log: &Log{}}
	s.Config = websso.Config{
		BaseURL: s.URL, EntityID: "https://sp.example", IdPMetadata: IdPEntity("idp").Metadata(saml2.IdP),
		SigningKey: Key("sp-signing"), EncryptionKey: Key("sp-encryption"), Now: s.Clock.Now, Logger: s.Log.Logger(),
	}
	for _, edit := range edits {
		edit(&s.Config)
	}
	s.SSO = Must(websso.New(s.Config))
	t.Cleanup(func() { _ = s.SSO.Close() })
	s.Auth = Must(middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.SSO}, Logger: s.Log.Logger(), Now: s.Config.Now,
		OnDecision: func(r *http.Request, d middleware.Decision) {
			s.mu.Lock()
			defer s.mu.Unlock()
			if d.Check == "login" || d.Check == "logout" || d.Check == "idp_logout" {
				s.arrivals = append(s.arrivals, r)
			}
		},
	}))

	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = fmt.Fprintf(w, "%v name=%s roles=%d uri=%s", p, p.Actor.Name, len(p.Roles()), r.RequestURI) //nolint:gosec // plain text
	})
	level3, recent := middleware.RequireMinACR(claims.Level3), middleware.RequireRecentLogin(5*time.Minute)
	pages := http.NewServeMux()
	pages.Handle("/", s.Auth.Required(show))
	pages.Handle("/optional", s.Auth.Optional(show))
	pages.Handle("/level3", s.Auth.Required(level3(show)))
	pages.Handle("/recent", s.Auth.Required(recent(show)))
	pages.Handle("/instant", s.Auth.Required(middleware.RequireRecentLogin(time.Second)(show)))
	pages.Handle("/personal", s.Auth.Required(middleware.ForbidDelegation()(show)))
	pages.Handle("/both", s.Auth.Required(level3(recent(show))))
	for _, prefix := range []string{"/saml/", "/auth/saml/", "/upvs/"} {
		pages.Handle(prefix, s.SSO)
	}
	mux := http.NewServeMux()
	mux.Handle("/", pages)
	mux.Handle("/app/", http.StripPrefix("/app", pages))
	server.Config.Handler = mux
	server.Start()
	return s
}

// Arrivals returns the requests that brought a SAML message, since the last call.
func (s *Service) Arrivals() []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := s.arrivals
	s.arrivals = nil
	return taken
}

// IdP returns the identity provider's side, now, signing with key.
func (s *Service) IdP(key tls.Certificate) *saml2.Party {
	signer, _ := key.PrivateKey.(crypto.Signer)
	peer := Must(saml2.ReadMetadata(Must(websso.Metadata(s.Config)), saml2.SP))
	return &saml2.Party{EntityID: IdPURL, Key: signer, Certificate: key.Leaf, Peer: peer, Now: s.Config.Now()}
}

// Receive reads a message for the identity provider.
func Receive(t testing.TB, out *saml2.Outgoing, tag string) *saml2.Message {
	t.Helper()
	if out == nil {
		t.Fatalf("no %s was sent", tag)
	}
	m, err := saml2.Receive(httptest.NewRecorder(), Must(dev.Navigation(t.Context(), out.URL, out.Form)), tag)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Exchange is a login that has reached the identity provider.
type Exchange struct {
	samlidp.Answer
	Request samlidp.Request
	Login   saml2.Login
	Started Page // the answer of the login endpoint
}

// Begin opens path, and follows the browser to the identity provider, which
// verifies the request.
func (s *Service) Begin(b *Browser, path string) *Exchange {
	s.t.Helper()
	page := b.Get(s.Config.BaseURL + path)
	if next := page.Next(); next != nil && !strings.HasPrefix(next.URL, IdPURL) {
		page = b.Send(next)
	}
	party := s.IdP(Key("idp"))
	request, err := samlidp.VerifyRequest(party, Receive(s.t, page.Next(), "AuthnRequest"), IdPURL+"/sso")
	if err != nil {
		s.t.Fatal(err)
	}
	answer := samlidp.Answer{Party: party, RequestID: request.ID, ACS: request.ACS}
	return &Exchange{answer, request, answer.NewLogin(), page}
}

// Answering returns a login to requestID that no browser began, for VerifyResponse.
func (s *Service) Answering(requestID string) *Exchange {
	answer := samlidp.Answer{Party: s.IdP(Key("idp")), RequestID: requestID, ACS: s.Config.BaseURL + "/saml/acs"}
	return &Exchange{Answer: answer, Login: answer.NewLogin()}
}

// Attributes returns a persona's SAML attributes.
func Attributes(persona upvstest.Persona) map[string][]string {
	persona.Scopes = nil
	p, attributes := persona.Principal(), map[string][]string{}
	for _, name := range p.AttributeNames() {
		attributes[name] = p.Attribute(name)
	}
	return attributes
}

// Unsigned returns the persona's assertion.
func (x *Exchange) Unsigned(persona upvstest.Persona) *etree.Element {
	return x.Assertion(x.Login, Attributes(persona))
}

// Signed signs el and returns it.
func (x *Exchange) Signed(el *etree.Element) *etree.Element { return Must(el, x.Sign(el)) }

// Wrap returns a signed, successful Response around content.
func (x *Exchange) Wrap(content ...*etree.Element) *etree.Element {
	return x.Signed(x.Response(saml2.Success, content...))
}

// Success returns the persona's Response, signed twice.
func (x *Exchange) Success(persona upvstest.Persona) *etree.Element {
	return x.Wrap(x.Signed(x.Unsigned(persona)))
}

// Deliver posts a Response to the ACS.
func (x *Exchange) Deliver(b *Browser, response *etree.Element) Page {
	b.t.Helper()
	return b.Send(saml2.Post(response, x.ACS, ""))
}

// LogIn returns a browser with the persona's session.
func (s *Service) LogIn(persona upvstest.Persona) (*Browser, saml2.Login) {
	s.t.Helper()
	b := NewBrowser(s.t)
	x := s.Begin(b, "/")
	x.Deliver(b, x.Success(persona)).Want(s.t, http.StatusSeeOther, "")
	return b, x.Login
}

// LoggedIn reports whether the browser has a session.
func (s *Service) LoggedIn(b *Browser) bool {
	s.t.Helper()
	page := b.Get(s.URL+"/", "Accept", "")
	if page.Status != http.StatusOK {
		page.Want(s.t, http.StatusUnauthorized, middleware.CodeUnauthenticated)
	}
	return page.Status == http.StatusOK
}
