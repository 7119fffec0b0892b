package upvstest

import (
	"crypto"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/keyfile"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// Config configures an [IdP]. [Start] needs none of it.
type Config struct {
	// URL is the origin at which the IdP is served: on loopback, or under a name
	// such as idp.localhost. It is also the SAML entity ID and the tokens' issuer.
	URL string
	// Personas can be picked at login. The default is all the ready ones.
	Personas []Persona
	// ServiceMetadataURLs are the URLs of services' SAML metadata, on loopback. They are fetched at
	// each login and logout, so a service needs no [IdP.Register], and may start after the IdP.
	ServiceMetadataURLs []string
	// PlainAssertions turns off the encryption of assertions. By default they are encrypted as
	// ÚPVS does it, with rsa-1_5 and AES-256-CBC.
	PlainAssertions bool
	// KeepSession makes the IdP keep a single sign-on session for each browser, as ÚPVS does. The
	// session lasts for 20 minutes from its first login, or until a logout. During that time, the
	// IdP asks for a persona again only for ForceAuthn or a higher level. By default it asks at
	// every login.
	KeepSession bool
	// Key signs assertions and tokens. The default is a new one.
	Key tls.Certificate
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// IdP is a local identity provider, and the http.Handler of its pages:
//
//	GET  /                                  the open logins, each with a logout button
//	GET  /saml/metadata                     its SAML metadata
//	GET  /.well-known/openid-configuration  where its keys are
//	POST /token                             a token, for the fields persona, audience and scope
//	POST /introspect, POST /revoke          for the field token
//
// To get an opaque token, send the field format=opaque. To bind the token to a key, send a DPoP
// header. To bind it to a certificate, send the certificate's thumbprint in the field x5t.
//
// With grant_type=client_credentials, a machine client gets its token for any secret:
//
//	curl -u billing:any -d grant_type=client_credentials -d audience=my-api -d scope=read localhost:8081/token
//
// The ready personas are named self, statutory, delegated, low-level, authority, technical, other-citizen,
// foreigner, sole-trader, partial and unit.
// For a login by script, keep cookies, follow redirects and send "Accept: text/html". Post the IdP's form with its
// hidden fields and persona=NAME, and then the form that comes back. In Go, [IdP.Login] does all that.
//
// The key set is at /jwks. The IdP checks signed requests, sends all the attributes that ÚPVS
// sends, and signs both the Response and the assertion. Unlike ÚPVS, it lets you answer with too
// low a level, so that you can see your service refuse it.
//
// # From the command line
//
// "upvsauth idp" serves it to a service in any language, and keeps its key in test-idp/. The flag
// --personas replaces the ready people with a file, and --print-personas prints one to start from.
// In it, subject defaults to the actor, and sector, mailbox, roles, scopes and attributes are
// optional.
//
// Under Docker Compose, give the IdP's container the network alias idp.localhost, publish its port
// on 127.0.0.1, and run the command below. The browser and the other containers then reach it under
// one name. Whoever can reach that address can log in as anyone. The two flags are tested on
// loopback, and have not been run in Docker.
//
//	upvsauth idp --host idp.localhost --unsafe-listen-address 0.0.0.0 --service sp.xml
type IdP struct {
	config Config
	key    crypto.Signer
	cert   *x509.Certificate
	client *proofKey
	mux    *http.ServeMux

	mu       sync.Mutex
	services map[string]*saml2.Entity
	logins   []login // the latest maxLogins

	issued     map[string]issued // by token
	issueOrder []string
}

// NewIdP returns an IdP for the caller to serve at config.URL, or an error that
// names every fault in config.
func NewIdP(config Config) (*IdP, error) {
	config.URL = strings.TrimSuffix(config.URL, "/")
	if config.Personas == nil {
		config.Personas = Personas()
	}
	if config.Key.PrivateKey == nil {
		config.Key = NewKey()
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	idp := &IdP{client: newProofKey(), config: config, mux: http.NewServeMux(), services: map[string]*saml2.Entity{}, issued: map[string]issued{}}
	if err := idp.check(); err != nil {
		return nil, err
	}
	idp.mux.HandleFunc("GET /{$}", idp.serveIndex)
	idp.mux.HandleFunc("GET /saml/metadata", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/samlmetadata+xml")
		_, _ = w.Write(idp.Metadata())
	})
	idp.mux.Handle(ssoPath, page(idp.servePicker))
	idp.mux.Handle("POST "+choosePath, page(idp.serveChoice))
	idp.mux.Handle(sloPath, page(idp.serveLogoutMessage))
	idp.mux.Handle("POST /logout", page(idp.startLogout))
	idp.mux.HandleFunc("GET /.well-known/openid-configuration", idp.serveDiscovery)
	idp.mux.HandleFunc("GET /.well-known/oauth-authorization-server", idp.serveDiscovery)
	idp.mux.Handle("GET /jwks", page(idp.serveKeys))
	idp.mux.HandleFunc("POST /token", idp.serveToken)
	idp.mux.HandleFunc("POST /introspect", idp.serveIntrospection)
	idp.mux.HandleFunc("POST /revoke", func(w http.ResponseWriter, r *http.Request) { idp.Revoke(postedToken(w, r)) })
	return idp, nil
}

func (idp *IdP) check() error {
	var errs []error
	fault := func(format string, args ...any) { errs = append(errs, fmt.Errorf("upvstest: "+format, args...)) }
	c := &idp.config
	if u, err := fetch.SecureURL(c.URL); err != nil || !fetch.Loopback(u.Hostname()) || u.RequestURI() != "/" {
		fault("URL is not an origin on loopback, such as http://localhost:8081")
	}
	for i, address := range c.ServiceMetadataURLs {
		if u, err := fetch.SecureURL(address); err != nil || !fetch.Loopback(u.Hostname()) {
			fault("ServiceMetadataURLs[%d] is not a URL on loopback", i)
		}
	}
	for i, p := range c.Personas {
		if p.Name == "" || slices.ContainsFunc(c.Personas[:i], func(earlier Persona) bool { return earlier.Name == p.Name }) {
			fault("persona %d has no name of its own", i+1)
		}
		if _, err := claims.FromSAML(p.attributes(), nil); err != nil {
			fault("persona %q: %w", p.Name, err)
		}
	}
	if key, ok := c.Key.PrivateKey.(*rsa.PrivateKey); ok && len(c.Key.Certificate) > 0 {
		idp.key = key
		idp.cert, _ = x509.ParseCertificate(c.Key.Certificate[0])
	}
	if idp.cert == nil || !keyfile.Matches(idp.key, idp.cert) {
		fault("Key is not an RSA key with its certificate")
	}
	return errors.Join(errs...)
}

// Start serves a new IdP until the test ends. It fills in config.URL.
func Start(t testing.TB, config Config) *IdP {
	t.Helper()
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	// Browsers take localhost and 127.0.0.1 for different sites, as in production.
	config.URL = "http://" + strings.Replace(server.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	idp, err := NewIdP(config)
	if err != nil {
		t.Fatal(err)
	}
	server.Config.Handler = idp
	server.Start()
	return idp
}

// NewKey returns a new RSA key, for a test service's SigningKey. Its
// certificate is valid from 2000 to 2100, to suit an injected clock.
func NewKey() tls.Certificate {
	year := func(y int) time.Time { return time.Date(y, 1, 1, 0, 0, 0, 0, time.UTC) }
	pair, err := dev.GenerateKey("upvstest", 2048, x509.KeyUsageDigitalSignature|x509.KeyUsageKeyEncipherment, year(2000), year(2100))
	if err != nil {
		panic("upvstest: " + err.Error())
	}
	return pair
}

// URL returns the IdP's origin, which is its entity ID and its tokens' issuer.
func (idp *IdP) URL() string { return idp.config.URL }

// ServeHTTP serves the IdP's pages and endpoints.
func (idp *IdP) ServeHTTP(w http.ResponseWriter, r *http.Request) { idp.mux.ServeHTTP(w, r) }

func (idp *IdP) persona(name string) (Persona, error) {
	var names []string
	for _, p := range idp.config.Personas {
		if p.Name == name {
			return p, nil
		}
		names = append(names, p.Name)
	}
	return Persona{}, fmt.Errorf("persona must be one of: %s", strings.Join(names, ", "))
}
