package bearer

import (
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// Config configures an [Authenticator]. Only Issuers is required.
type Config struct {
	Issuers []Issuer

	// Levels maps acr values to levels. Nil selects the default table.
	Levels claims.Levels

	// Bindings check the tokens that are bound to their sender: one from package
	// dpop, one from package mtls, or both. Without them such a token is refused.
	//
	// They are checked on every request, whether or not the token is in the cache. A token that is
	// bound both ways needs both, and one that is bound in any other way is refused. A member of
	// cnf that is not a binding, such as Keycloak's kc-jkt-type, is ignored.
	Bindings []Binding

	// CacheBytes bounds the cache of verified tokens. The default, 64 MiB,
	// holds some 20,000 tokens of 1 KB. Expired tokens leave first, and then the least used.
	CacheBytes int
	// DisableCache verifies the signature on every request. The verdicts are
	// the same either way.
	DisableCache bool

	// HTTPClient fetches keys, for a private CA or a proxy. The limits on time,
	// size and redirects apply to it too. A redirect must stay on its origin, and pass the
	// client's CheckRedirect.
	//
	// When a download times out, the client's CloseIdleConnections is called to end a handshake
	// that hangs. A RoundTripper that wraps a transport should pass that call on, or the
	// transport should have a TLSHandshakeTimeout.
	HTTPClient *http.Client
	// Logger gets failed fetches and skipped keys. The default is slog.Default().
	Logger *slog.Logger
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// Issuer is an authorization server whose tokens are accepted.
type Issuer struct {
	// URL must equal the iss claim exactly. Keys are discovered from it, by OpenID Connect
	// or RFC 8414. It must then be https, except on loopback.
	URL string
	// Audiences are this service's names. The aud claim must hold one of them.
	// Never use a client's ID here, or its ID tokens could pass.
	Audiences []string
	// JWKSURL is where the keys are. Setting it skips discovery.
	JWKSURL string
	// RequireATJWT refuses a token whose typ is not at+jwt (RFC 9068). Set it
	// if the issuer sends that type: an ID token can then never pass.
	// By default the typ JWT, and none, pass too.
	RequireATJWT bool

	// Keys are fixed, and nothing is fetched. They are the content of a file: public
	// keys or certificates in PEM or DER, a key set, or one JWK. Several may share a file.
	// A certificate's dates are not checked, and the authorities of a chain are left out.
	Keys []byte
	// AllowHTTP lets keys come over plain http, from a server inside a cluster.
	// Whoever can alter that traffic can forge tokens.
	AllowHTTP bool

	// ScopeClaim and RolesClaim replace the claims scope and roles. Each is a path of
	// member names, such as {"scp"} or {"realm_access", "roles"}.
	ScopeClaim, RolesClaim []string
	// Levels replaces [Config.Levels] for this issuer.
	Levels claims.Levels

	// Map replaces the mapping of this issuer's tokens, for those that lack act, acr or
	// a UUID in sub. It sees only a payload that has passed every check, and must
	// return an actor and a subject. Issuer, Source and ExpiresAt are set afterwards,
	// and any session ID is cleared. Without a Delegation or a Level, the guards for those refuse.
	//
	// It runs concurrently, and its result is cached until the token expires. An error
	// or a panic gives 401. The error's text is logged, so it must hold no personal data.
	// "upvsauth inspect" does not run it, and so reports the claims that our own mapping lacks.
	Map func(payload []byte) (claims.Principal, error) `json:"-" toml:"-" xml:"-" yaml:"-"` // encoders refuse a func
}

// Binding is what dpop.New and mtls.New return.
type Binding interface{ accesstoken.Binding }

func (c *Config) validate(fault func(format string, args ...any)) {
	if len(c.Issuers) == 0 {
		fault("Issuers is empty")
	}
	seen := map[string]bool{}
	for i, issuer := range c.Issuers {
		// With JWKSURL or Keys, the issuer's URL is only a name.
		if issuer.JWKSURL == "" && issuer.Keys == nil || issuer.URL == "" {
			if u, err := fetch.ParseURL(issuer.URL, issuer.AllowHTTP); err != nil {
				fault("Issuers[%d].URL %w", i, err)
			} else if u.RawQuery != "" {
				fault("Issuers[%d].URL must have no query", i)
			}
		}
		if _, err := fetch.ParseURL(issuer.JWKSURL, issuer.AllowHTTP); issuer.JWKSURL != "" && err != nil {
			fault("Issuers[%d].JWKSURL %w", i, err)
		}
		if issuer.Keys != nil && issuer.JWKSURL != "" {
			fault("Issuers[%d].JWKSURL cannot stand beside fixed keys", i)
		}
		if issuer.Map != nil && (issuer.ScopeClaim != nil || issuer.RolesClaim != nil) {
			fault("Issuers[%d].Map cannot stand beside ScopeClaim or RolesClaim", i)
		}
		if len(issuer.Audiences) == 0 || slices.Contains(issuer.Audiences, "") {
			fault("Issuers[%d].Audiences is missing or holds an empty name", i)
		}
		if seen[issuer.URL] && issuer.URL != "" {
			fault("Issuers[%d].URL is listed twice", i)
		}
		seen[issuer.URL] = true
	}
	if c.CacheBytes < 0 {
		fault("CacheBytes is negative")
	}
	if err := glue.CheckLevels(c.Levels); err != nil {
		fault("%w", err)
	}
}
