package introspect

import (
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

// Config configures an [Authenticator] for one issuer. Issuer, URL, ClientID,
// ClientSecret and Audiences are required.
type Config struct {
	// Issuer is the issuer's identifier. If a reply has iss, it must be this.
	Issuer string
	// URL is the issuer's introspection endpoint.
	URL string
	// ClientID and ClientSecret are this service's own, and are sent by HTTP Basic.
	ClientID, ClientSecret string
	// Audiences are this service's names. The reply's aud must hold one of them.
	Audiences []string

	// CacheFor is how long a reply is used, and so how long a revoked token can still
	// pass. The default is 30 seconds, and the most is five minutes.
	CacheFor time.Duration
	// MaxMisses is how many new tokens a second may turn out to be of no use. Beyond that,
	// the callers who sent most of them get 503 for new tokens. A token that has passed
	// before is always asked about, and never counts. The default is 20.
	MaxMisses int
	// Caller returns the address of a request's sender. The default reads RemoteAddr, so
	// behind a proxy everyone is one caller until you set this. Never take it from a header
	// that a client can write. An IPv6 address counts as its /64, and the zero Addr as one caller.
	Caller func(*http.Request) netip.Addr
	// TokenPrefix keeps every opaque token that does not begin with it from being sent
	// to this issuer. Set it if you have several, or each sees the others' tokens.
	TokenPrefix string
	// AllowMissingType takes a reply that does not say what kind of token it is. Set it
	// only if the issuer's refresh tokens never have one of Audiences.
	AllowMissingType bool

	// These mean what they do in [bearer.Issuer] and [bearer.Config].
	AllowHTTP              bool
	ScopeClaim, RolesClaim []string
	Levels                 claims.Levels
	Bindings               []bearer.Binding

	// HTTPClient asks the issuer, for a private CA or a proxy. It follows no redirect.
	HTTPClient *http.Client
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

func (c *Config) validate(fault func(format string, args ...any)) {
	for _, required := range [][2]string{{"Issuer", c.Issuer}, {"ClientID", c.ClientID}, {"ClientSecret", c.ClientSecret}} {
		if required[1] == "" {
			fault("%s is missing", required[0])
		}
	}
	if _, err := fetch.ParseURL(c.URL, c.AllowHTTP); err != nil {
		fault("URL %w", err)
	}
	if len(c.Audiences) == 0 || slices.Contains(c.Audiences, "") {
		fault("Audiences is missing or holds an empty name")
	}
	if c.CacheFor < 0 || c.CacheFor > 5*time.Minute {
		fault("CacheFor is negative, or more than five minutes")
	}
	if c.MaxMisses < 0 {
		fault("MaxMisses is negative")
	}
}
