// Package config reads and validates gateway.yaml, and reports every error with its line. It makes no
// network request.
package config

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// File is a valid configuration. The field of an absent section is nil.
type File struct {
	Fixed
	Fingerprints Fingerprints

	PublicURL      *url.URL
	Upstream       *url.URL
	UpstreamSocket string // to dial in place of Upstream's host
	TrustedProxies []netip.Prefix
	TLS            *tls.Certificate
	Roots          *x509.CertPool // for every connection that the gateway makes

	DefaultLanguage, Language string
	AuditLog                  string // "stdout", "off" or a file's name
	RequestID                 bool

	SAML   *websso.Config
	Tokens Tokens

	Redis    *Redis
	Postgres *Postgres

	AllowCaching bool     // of responses to requests with a session
	OnLogout     *url.URL // where the service takes logout tokens
	ClearCookies []Cookie

	Attributes []string // SAML attributes to pass to the service
	Token      *Token
	Routes     []*route.Route // in the file's order
	Table      *route.Table

	MaxBody                                          int64 // zero for no limit
	UpstreamTimeout, UpstreamKeepAlive, DrainTimeout time.Duration
	DrainDelay                                       time.Duration // the first part of DrainTimeout; zero for none

	forwardAuthOnly      bool
	serviceChecksHeaders bool // so the order of the routes needs no warning
}

// Fixed is what a reload cannot change, because listeners and stores are built on it.
type Fixed struct {
	Listen, InternalListen string
	HasRedis, HasPostgres  bool
	HasTLS                 bool
	GRPC                   bool
	MaxSessions            int
	MaxHeader              int
	MaxConnections         int // zero for no limit
	JSONLog                bool

	HeaderTimeout, StallTimeout, KeepAlive time.Duration
}

// TestIdP stands in for the identity provider and the issuers that the file names.
type TestIdP struct {
	URL      string
	Metadata []byte
}

const notOnLoopback = "must be on loopback under --test-idp, which logs anyone in as anyone"

// Load reads a file. test may be nil.
func Load(name string, test *TestIdP) (*File, error) {
	root, err := open(name)
	if err != nil {
		return nil, err
	}
	f := &File{}
	root.read(func(top *section) {
		public := f.readAddresses(top, test != nil)
		f.readOperation(top)
		saml, tokens := top.get("saml"), top.get("bearer")
		if !saml.given() && !tokens.given() {
			top.fault("needs saml, bearer or both")
		}
		f.readStores(top)
		f.forwardAuthOnly = !top.values["upstream"].given()
		identity := top.get("identity")
		identity.read(f.readIdentity)
		saml.read(func(s *section) {
			f.readSAML(s, public, test)
			f.readOnLogout(s.get("on_logout"), identity, test != nil)
			f.readClearCookies(s.get("clear_cookies"))
		})
		tokens.read(func(s *section) { f.readBearer(s, test) })
		f.serviceChecksHeaders = top.get("service_checks_headers").flag()
		f.readRoutes(top.get("routes").required())
	})
	if err := root.doc.err(); err != nil {
		return nil, err
	}
	f.Fingerprints = fingerprintsOf(root)
	return f, nil
}

func (f *File) readAddresses(top *section, loopbackOnly bool) (public value) {
	public, listen := top.get("public_url").required(), top.get("listen")
	upstream, internal := top.get("upstream"), top.get("internal_listen")
	f.PublicURL = public.publicURL()
	if !public.faulty() && strings.Contains(public.text(), "?") {
		public.fault("must have no query")
	}
	f.readUpstream(upstream)
	grpc := top.get("grpc")
	f.GRPC = grpc.flag()
	if f.GRPC && !upstream.given() {
		grpc.fault("needs upstream; under forward-auth your proxy carries the calls")
	}
	if upstream.given() || top.values["saml"].given() {
		listen.required()
	}
	f.Listen = listen.address()
	f.InternalListen = internal.address()
	switch {
	case !upstream.given() && !internal.given():
		top.fault("needs upstream for a reverse proxy, or internal_listen for forward-auth")
	case f.Listen != "" && f.Listen == f.InternalListen && !strings.HasSuffix(f.Listen, ":0"):
		internal.fault("must differ from listen, because it is never public")
	}
	if f.Upstream != nil && (leadsTo(f.Upstream, f.Listen) || leadsTo(f.Upstream, f.InternalListen)) {
		upstream.fault("is the gateway itself")
	}
	if loopbackOnly {
		public.requireLoopback(f.PublicURL.Host)
		listen.requireLoopback(f.Listen)
		internal.requireLoopback(f.InternalListen)
		upstream.requireLoopback(cmp.Or(f.Upstream, &url.URL{}).Host)
	}
	return public
}

func (v value) address() string {
	text := v.text()
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); text != "" && (err != nil || portErr != nil) {
		v.fault("must be an address and a port, such as 127.0.0.1:8080")
		return ""
	}
	return text
}

// publicURL reads public_url. After a fault it returns an empty URL, so that reading can go on.
func (v value) publicURL() *url.URL {
	text := v.text()
	if text == "" {
		return &url.URL{}
	}
	u, err := fetch.SecureURL(text)
	if err != nil {
		v.fault("%v", err)
		return &url.URL{}
	}
	return u
}

// requireLoopback records a fault of v unless address, which was read from v, is empty or on loopback.
func (v value) requireLoopback(address string) {
	if address != "" && !fetch.Loopback((&url.URL{Host: address}).Hostname()) {
		v.fault(notOnLoopback)
	}
}
