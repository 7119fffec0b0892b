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
	// SecretInBody sends them in the form instead (client_secret_post).
	SecretInBody bool
	// Audiences are this service's names. The reply's aud must hold one of them.
	Audiences []string

	// CacheFor is how long a reply is used, and so how long a revoked token can still
	// pass. The default is 30 seconds, and the most is five minutes.
	CacheFor time.Duration
	// MaxMisses is the rate limit on misses, per second. A miss is a new token that is introspected
	// and not accepted. Over the limit, the callers who caused most misses get 503 for new tokens.
	// A token that was accepted before is exempt from this limit, and never counts as a miss. The
	// default is 20.
	MaxMisses int
	// Caller returns the address of a request's sender. The default reads RemoteAddr, so
	// behind a proxy everyone is one caller until you set this. Never take it from a header
	// that a client can write. An IPv6 address counts as its /64, and the zero Addr as one caller.
	Caller func(*http.Request) netip.Addr
	// TokenPrefix keeps every opaque token that does not begin with it from being sent
	// to this issuer. Set it if you have several, or each sees the others' tokens.
	TokenPrefix string
	// AllowMissingType takes a reply that does not say what kind of token it is. Set it
	// only if the issuer's refresh tokens never have one of Audiences. Those of a server
	// built on plain fosite do, and would pass as access tokens.
	AllowMissingType bool
	// ClaimsUnder names an object whose members count as claims, such as Ory Hydra's
	// "ext". It replaces no claim, and cannot supply iss, sub, aud, client_id, scope,
	// the token's times or its type.
	ClaimsUnder string
	// InactiveStatus is the status, from 400 to 404, with which the issuer answers for
	// a token that it does not know, if that is not 200. A 401 or 403 counts only if its
	// body says that active is false, because it may be meant for our credentials.
	InactiveStatus int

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
	if c.InactiveStatus != 0 && (c.InactiveStatus < http.StatusBadRequest || c.InactiveStatus > http.StatusNotFound) {
		fault("InactiveStatus is not from 400 to 404")
	}
	if c.MaxMisses < 0 {
		fault("MaxMisses is negative")
	}
}
