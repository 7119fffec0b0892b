// Package rehearse leads a person in a browser through the scenarios of NASES's acceptance test. It
// runs the real websso package, records the messages around it, and explains each failure.
package rehearse

import (
	"context"
	"crypto/rsa"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Options configure a [Rehearsal].
type Options struct {
	SAML     websso.Config
	Folder   string    // must not exist yet
	Portal   string    // the page on which a person logs out at the IdP; may be empty
	Terminal io.Writer // gets the access code and the progress, and no personal data

	// Registration compares the service with its registered metadata, and may be nil. Nothing else can
	// say why an IdP refuses a request on a page of its own.
	Registration *registration.Report
}

// Rehearsal is the http.Handler of the pages and of the service's SAML endpoints.
type Rehearsal struct {
	options      Options
	sso          *websso.SSO
	site         site.Site
	idp, service *saml2.Entity
	keys         []*rsa.PrivateKey // that decrypt
	now          func() time.Time
	began        time.Time
	access       access
	bodies       *intake.Buffer

	mu       sync.Mutex // one request is handled at a time
	folder   *inspect.Folder
	lost     error               // the first failure to write to the folder
	attempts []*attempt          // in order; only the last can be waiting
	login    *login              // the latest that websso has accepted; may be nil
	decision middleware.Decision // websso's on the request that it has just served
}

// New creates the folder, and tells the terminal how to open the pages.
func New(ctx context.Context, options Options) (*Rehearsal, error) {
	c := options.SAML
	s := &Rehearsal{options: options, now: c.Now, access: newAccess(), bodies: intake.New(time.Now)}
	if s.now == nil {
		s.now = time.Now
	}
	s.began = s.now()
	if err := s.startSSO(ctx); err != nil {
		return nil, err
	}
	var err error
	if s.folder, err = inspect.CreateFolder(options.Folder); err == nil {
		s.writeReports()
		err = s.lost
	}
	if err != nil {
		return nil, errors.Join(err, s.sso.Close())
	}
	s.say("Open %s and enter this code: %s\n\nThe messages and reports go to %s as you work. Press Ctrl-C when you are done.\n", s.pageURL(), s.access.code, options.Folder)
	return s, nil
}

// startSSO builds the service provider, and reads both sides' metadata for the explanations.
func (s *Rehearsal) startSSO(ctx context.Context) error {
	c := s.options.SAML
	current, err := s.currentMetadata(ctx)
	if err != nil {
		return err
	}
	if s.idp, err = saml2.ReadMetadata(current, saml2.IdP); err != nil {
		return fmt.Errorf("the IdP's metadata: %w", err)
	}
	own, err := websso.Metadata(c)
	if err != nil {
		return err
	}
	if s.service, err = saml2.ReadMetadata(own, saml2.SP); err != nil {
		return err
	}
	s.site = site.New(c.BaseURL, site.Paths(c.Paths), func(string, ...any) {}) // websso.Metadata has validated the paths
	encryption := c.EncryptionKey
	if encryption.PrivateKey == nil {
		encryption = c.SigningKey
	}
	for _, pair := range []tls.Certificate{encryption, c.RolloverEncryptionKey} {
		if key, ok := pair.PrivateKey.(*rsa.PrivateKey); ok {
			s.keys = append(s.keys, key)
		}
	}

	// websso gets the same copy of the metadata as the explanations, and so downloads none itself.
	c.IdPMetadataURL = ""
	c.IdPMetadata = current
	if s.sso, err = websso.New(c); err != nil {
		return err
	}
	_, err = middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{s.sso}, Logger: slog.New(slog.DiscardHandler), Now: s.now,
		OnDecision: func(_ *http.Request, d middleware.Decision) { s.decision = d },
	})
	if err != nil {
		return errors.Join(err, s.sso.Close())
	}
	s.idp.Signing = nil // websso's list has the certificates of the rollover file too
	for owner, cert := range s.sso.Certificates() {
		if owner == "IdP" {
			s.idp.Signing = append(s.idp.Signing, cert)
		}
	}
	return nil
}

// Finish ends the rehearsal, and reports whether the three scenarios have passed. The error says that
// the folder is incomplete.
func (s *Rehearsal) Finish() (allPassed bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.say("\n%s\n%s", s.results(), s.conclusion())
	s.say("%s has the messages and report.txt, which hold personal data, and summary.txt, which holds none.", s.options.Folder)
	return s.allPassed(), errors.Join(s.lost, s.sso.Close())
}

func (s *Rehearsal) say(format string, args ...any) {
	_, _ = fmt.Fprintf(s.options.Terminal, format+"\n", args...)
}

// pageURL is at the login's path, because every proxy in front of a gateway routes that to it.
func (s *Rehearsal) pageURL() string { return s.site.URL(s.site.Login) }

// ServeHTTP reads the whole request before it takes the lock, and sends the answer afterwards, so that
// a slow stranger holds no one up.
func (s *Rehearsal) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer := httptest.NewRecorder()
	held := s.bodies.Read(intake.Message{Body: io.LimitReader(r.Body, saml2.MaxForm+1), Announced: r.ContentLength})
	err := held.Parse(func(body io.Reader) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		read := r.WithContext(r.Context())
		read.Body = io.NopCloser(body)
		s.route(answer, read)
		return nil
	})
	held.Release()
	if err != nil {
		http.Error(answer, "The server is busy. Try again.", http.StatusServiceUnavailable)
	}
	w.Header().Set("Cache-Control", "no-store")
	relay(w, answer)
}

func (s *Rehearsal) route(w http.ResponseWriter, r *http.Request) {
	fields := r.URL.Query()
	if r.Method == http.MethodPost {
		var err error
		if fields, err = saml2.ReadForm(w, r); err != nil {
			s.showPage(w, r, http.StatusBadRequest, "The request was ignored, because "+err.Error()+".")
			return
		}
	}
	switch endpoint := s.site.Endpoint(r); {
	case fields.Has("SAMLRequest"), fields.Has("SAMLResponse"): // at any path, since a wrong one is a fault to name
		s.receive(w, r)
	case endpoint == s.site.Metadata:
		s.sso.ServeHTTP(w, r)
	case fields.Has("SAMLart"):
		s.showPage(w, r, http.StatusBadRequest, "The IdP has used the Artifact binding, which is not supported. Register the POST binding as the default.")
	case endpoint != s.site.Login:
		http.Redirect(w, r, s.pageURL(), http.StatusSeeOther)
	case r.Method != http.MethodPost:
		s.showPage(w, r, http.StatusOK, "")
	case fields.Has("code"):
		s.unlock(w, r, fields.Get("code"))
	case !s.access.allowsForm(r):
		s.showPage(w, r, http.StatusForbidden, "That form did not come from this page, so nothing was done.")
	default:
		s.begin(w, r, fields.Get("step"))
	}
}

// relay sends a recorded answer on. It keeps the cookies that w has already.
func relay(w http.ResponseWriter, answer *httptest.ResponseRecorder) {
	relayCookies(w, answer)
	header := answer.Header().Clone()
	header.Del("Set-Cookie")
	maps.Copy(w.Header(), header)
	w.WriteHeader(answer.Code)
	_, _ = w.Write(answer.Body.Bytes())
}

func relayCookies(w http.ResponseWriter, answer *httptest.ResponseRecorder) {
	for _, line := range answer.Header().Values("Set-Cookie") {
		w.Header().Add("Set-Cookie", line)
	}
}
