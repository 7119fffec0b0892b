package testkit

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// DatedKey returns the key of a name, with a certificate of that name and these dates.
func DatedKey(name string, from, until time.Time) tls.Certificate {
	key, _ := Key(name).PrivateKey.(crypto.Signer)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotBefore: from, NotAfter: until}
	der := Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: Must(x509.ParseCertificate(der))}
}

// ChangingIdP is two test IdPs with different keys at one URL. Old answers until ChangeKey, and New after it.
type ChangingIdP struct {
	Old, New *upvstest.IdP
	current  atomic.Pointer[upvstest.IdP]
}

// StartChangingIdP serves one until the test ends. now may be nil.
func StartChangingIdP(t testing.TB, now func() time.Time) *ChangingIdP {
	idp := &ChangingIdP{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { idp.current.Load().ServeHTTP(w, r) }))
	t.Cleanup(server.Close)
	address := strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	idp.Old = Must(upvstest.NewIdP(upvstest.Config{URL: address, Key: Key("idp"), Now: now}))
	idp.New = Must(upvstest.NewIdP(upvstest.Config{URL: address, Key: Key("b"), Now: now}))
	idp.current.Store(idp.Old)
	return idp
}

// Register makes a service known under both keys.
func (idp *ChangingIdP) Register(metadata []byte) {
	Must(0, idp.Old.Register(metadata))
	Must(0, idp.New.Register(metadata))
}

// ChangeKey signs all later messages with the new key.
func (idp *ChangingIdP) ChangeKey() { idp.current.Store(idp.New) }

// Crowd is several people who log in to a service and out again, without a pause.
type Crowd struct {
	t        testing.TB
	idp      *ChangingIdP
	url      string
	visits   [3]atomic.Int64 // how many each person has finished
	failures Log
}

// StartCrowd keeps visiting the service at address until the test ends.
func StartCrowd(t testing.TB, idp *ChangingIdP, address string) *Crowd {
	c := &Crowd{t: t, idp: idp, url: address}
	var people sync.WaitGroup
	t.Cleanup(people.Wait)
	for i := range c.visits {
		people.Go(func() {
			for t.Context().Err() == nil {
				if err := c.visit(t.Context()); err != nil {
					_, _ = fmt.Fprintln(&c.failures, err)
				}
				c.visits[i].Add(1)
			}
		})
	}
	return c
}

// Failures waits until each person has finished the visit that is under way, and a whole one after it.
// It returns a line for each visit that has failed since the last call.
func (c *Crowd) Failures() string {
	c.t.Helper()
	var before [len(c.visits)]int64
	for i := range c.visits {
		before[i] = c.visits[i].Load()
	}
	for i := range c.visits {
		Poll(c.t, time.Millisecond, 2*time.Minute, "everyone has logged in and out", func() bool { return c.visits[i].Load() >= before[i]+2 })
	}
	return c.failures.Take()
}

// WantNoFailure fails the test if [Crowd.Failures] has any.
func (c *Crowd) WantNoFailure(when string) {
	c.t.Helper()
	if failures := c.Failures(); failures != "" {
		c.t.Fatalf("%s:\n%.2000s", when, failures)
	}
}

// visit logs in and out. Both end at /saml/session, whose status says whether there is a session.
func (c *Crowd) visit(ctx context.Context) error {
	client := &http.Client{Transport: connections, Jar: Must(cookiejar.New(nil))}
	idp := c.idp.current.Load()
	page, err := readPage(idp.Login(ctx, client, c.url+"/saml/login?return=/saml/session", upvstest.Self())) //nolint:bodyclose // readPage closes it
	if err != nil {
		return fmt.Errorf("login: %w", err)
	}
	if page.Status != http.StatusOK || page.URL.Path != "/saml/session" {
		return fmt.Errorf("login: %d %s at %s", page.Status, page.Problem().Code, page.URL.Path)
	}

	logout := Must(dev.Navigation(ctx, c.url+"/saml/logout", url.Values{"return": {"/saml/session"}}))
	page, err = readPage(client.Do(logout)) //nolint:bodyclose // readPage closes it
	switch {
	case err != nil:
		return fmt.Errorf("logout: %w", err)
	case page.Status == http.StatusUnauthorized && page.URL.Path == "/saml/session":
		return nil
	case idp != c.idp.current.Load() && page.Problem().Code == middleware.CodeLogoutUnconfirmed && strings.Contains(page.Body, "UnknownPrincipal"):
		return nil // New does not know the logins of Old. The page shows that status only after its signature has passed.
	}
	return fmt.Errorf("logout: %d %s at %s", page.Status, page.Problem().Code, page.URL.Path)
}

func readPage(response *http.Response, err error) (Page, error) {
	if err != nil {
		return Page{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return Page{Status: response.StatusCode, Header: response.Header, Body: string(body), URL: response.Request.URL}, err
}
