package bearer

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/fetch"
	"github.com/upvsauth/upvsauth/internal/levels"
)

// Config configures an [Authenticator]. Only Issuers is required.
type Config struct {
	Issuers []Issuer

	// Levels maps acr values to levels. Nil selects the default table.
	Levels claims.Levels

	// CacheBytes bounds the cache of verified tokens. The default, 64 MiB,
	// holds some 20,000 tokens of 1 KB.
	CacheBytes int
	// DisableCache verifies the signature on every request. The verdicts are
	// the same either way.
	DisableCache bool

	// HTTPClient fetches keys, for a private CA or a proxy. The limits on time,
	// size and redirects apply to it too.
	HTTPClient *http.Client
	// Logger hears of failed fetches and skipped keys. The default is slog.Default().
	Logger *slog.Logger
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// Issuer is an authorization server whose tokens are accepted.
type Issuer struct {
	// URL must equal the iss claim exactly. Keys are discovered from it.
	URL string
	// Audiences are this service's names. The aud claim must hold one of them.
	Audiences []string
	// JWKSURL is where the keys are. Setting it skips discovery.
	JWKSURL string
	// RequireATJWT refuses a token whose typ is not at+jwt (RFC 9068). Set it
	// if the issuer sends that type: an ID token can then never pass.
	RequireATJWT bool
}

func (c *Config) validate() error {
	var errs []error
	fault := func(format string, args ...any) { errs = append(errs, fmt.Errorf("bearer: "+format, args...)) }

	if len(c.Issuers) == 0 {
		fault("Issuers is empty")
	}
	seen := map[string]bool{}
	for i, issuer := range c.Issuers {
		// With JWKSURL, the issuer's URL is only a name.
		if issuer.JWKSURL == "" || issuer.URL == "" {
			if u, err := fetch.SecureURL(issuer.URL); err != nil {
				fault("Issuers[%d].URL %w", i, err)
			} else if u.RawQuery != "" {
				fault("Issuers[%d].URL must have no query", i)
			}
		}
		if _, err := fetch.SecureURL(issuer.JWKSURL); issuer.JWKSURL != "" && err != nil {
			fault("Issuers[%d].JWKSURL %w", i, err)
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
	if err := levels.Check(c.Levels); err != nil {
		fault("%w", err)
	}
	return errors.Join(errs...)
}
