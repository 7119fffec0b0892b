package websso

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/site"
)

// Config configures an [SSO]. BaseURL, EntityID, SigningKey and the IdP's
// metadata are required.
type Config struct {
	// BaseURL is where browsers reach the service, with any path prefix. It is https, or http on
	// loopback or under .localhost. Every URL is built from it, never from a request's headers. A
	// proxy may strip a prefix such as /app or keep it. If it strips it, none of your own routes
	// should begin with /app too.
	BaseURL string
	// EntityID is the service's name, as registered. Changing it ends all sessions.
	EntityID string
	// Paths are the endpoints, below BaseURL.
	Paths Paths

	// IdPMetadata is the identity provider's metadata, as a file holds it.
	IdPMetadata []byte
	// IdPMetadataURL is fetched at once and then every hour. A failure keeps the last good copy. With
	// neither a copy nor IdPMetadata, logins and sessions get 503, and the URL is tried every 10
	// seconds. Set both, so that an instance can start while the URL is down.
	//
	// A message that is signed with an unknown or expired certificate is refused, and causes a fetch,
	// at most one in 10 seconds. So after the IdP has changed its key, the person's next try passes.
	IdPMetadataURL string
	// RolloverIdPMetadata is the IdP's other file of metadata, while it changes its certificate. It may
	// be the newer file or the older one, and must have the same entityID. Only its signing
	// certificates are used, each within its own dates. They stay through [SSO.SetIdPMetadata] and
	// every refresh. docs/runbooks/idp-certificate.md has the steps.
	RolloverIdPMetadata []byte

	// SigningKey signs requests. It is RSA, of 2048 bits or more; see [LoadKey]. With a separate
	// EncryptionKey, its private key may be any RSA [crypto.Signer].
	SigningKey tls.Certificate
	// EncryptionKey decrypts assertions. The default is SigningKey.
	EncryptionKey tls.Certificate
	// RolloverSigningKey is the next or the previous SigningKey. It is
	// published in the metadata, but does not sign.
	RolloverSigningKey tls.Certificate
	// RolloverEncryptionKey is the next or the previous EncryptionKey. It is
	// published, and decrypts too.
	RolloverEncryptionKey tls.Certificate

	// Store keeps the sessions. The default is a [MemoryStore], which serves one instance only.
	// Packages redisstore and pgstore serve several.
	Store Store
	// SessionLifetime is how long after the login a session ends. By default the IdP
	// decides, and ÚPVS says 20 minutes. A longer session outlives the login at ÚPVS,
	// so after that time a logout at slovensko.sk no longer ends it.
	SessionLifetime time.Duration
	// IdleTimeout ends a session that has had no request for this long, which is
	// at least two minutes. It needs SessionLifetime, which no activity extends.
	// Activity is written down once a minute, so the end can come a minute early.
	//
	// Activity is a request that passes Required or Optional with the cookie. Two instances that get
	// one in the same instant may both write. A request waits a quarter of a second at most for that
	// write. If the store cannot write, the session keeps its old end.
	// An extension never revives a session that a logout has ended.
	//
	// For 20 minutes ÚPVS may log the same browser in again without asking, so a short IdleTimeout
	// does not protect a shared computer. Only a logout does.
	IdleTimeout time.Duration
	// KeepAssertion keeps each login's assertion for [SSO.Assertion].
	KeepAssertion bool

	// MinLevel is the lowest authentication level that any login may have. We ask the
	// IdP for it, and refuse an answer below it.
	MinLevel claims.Level
	// Levels maps the values of the attribute QAALevel to levels. Nil selects the default table.
	Levels claims.Levels

	// OnLogin finds or makes the service's own account. It runs once for each login, a
	// step-up included, after all our checks and before the session exists. Its result, of
	// at most 256 bytes of UTF-8, becomes [claims.Principal.Account]. A *[middleware.Refusal]
	// turns the person away with its words. Any other error, a panic, or ten seconds without
	// an answer give 503. A session for which it has not run counts as ended.
	//
	// The request is the IdP's cross-site POST, so it lacks SameSite=Lax cookies.
	//
	// Link a login to an account that is already logged in on the page after it, with a confirmation.
	// An error is logged, so keep personal data out of it. A person who is turned away can still log
	// out or switch.
	OnLogin func(r *http.Request, p claims.Principal) (account string, err error)
	// OnLogout hears the [claims.Principal.SessionID] of each session that a logout, a switch,
	// [SSO.EndSessions] or another login has ended. It runs after our own deletion, on the
	// instance that made it, and may run twice. If it fails or takes over two seconds, the
	// logout goes on as a partial one, and the hook is tried again for five minutes.
	// The calls of 10,000 logouts can wait for that. It needs a Store that is a [Lister].
	//
	// It is for cleaning up, because expiry, a crash and a store that loses data all skip it.
	// What keeps one person from another's data is comparing the actor and the subject with
	// those of your own session, on each request.
	//
	// A logout on an earlier release skips it too. If it fails, the person or the IdP is told that the
	// logout was partial. After a switch or EndSessions only the log says so.
	OnLogout func(ctx context.Context, sessionID string) error

	// TrustedOrigins, such as "https://app.example.sk", are other origins whose pages
	// may send POST, PUT and the like with the session cookie. A login, a logout or a switch may
	// also end there.
	//
	// The scheme, the host and the port must all match. Any other return target is dropped, and the
	// log says so.
	TrustedOrigins []string
	// CORS lets pages at TrustedOrigins read our refusals and endpoints, with
	// credentials, and answers their preflights before Required or a guard would
	// refuse them. The service's own answers need CORS headers of their own.
	//
	// The pages can also read WWW-Authenticate and Retry-After. Your own CORS middleware may stand
	// inside or outside Required, and no header is doubled. A browser sends the cookie only within one
	// site, as from app.example.sk to api.example.sk, and only to a fetch with credentials: "include".
	CORS bool
	// PreferPOST sends requests to the IdP with the POST binding, not Redirect.
	PreferPOST bool
	// AllowSHA1 accepts the IdP's SHA-1 signatures, which are weak.
	AllowSHA1 bool
	// AllowExpiredCertificates accepts signatures by a key of the IdP's metadata
	// after its certificate has expired. It keeps logins going until the new
	// metadata arrives; the daily warning goes on. It applies to RolloverIdPMetadata too.
	AllowExpiredCertificates bool

	// HTTPClient fetches IdPMetadataURL, for a private CA or a proxy.
	HTTPClient *http.Client
	// Logger gets warnings of expiry dates, unknown signers and failed refreshes. The default is
	// slog.Default(). Refusals go to the logger of [middleware.Config].
	Logger *slog.Logger
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// faults collects what is wrong with a Config, so that one error names it all.
type faults []error

func (f *faults) add(format string, args ...any) {
	*f = append(*f, fmt.Errorf("websso: "+format, args...))
}

func (f *faults) err() error { return errors.Join(*f...) }

func (c *Config) checkOptions(f *faults) {
	if len(c.IdPMetadata) == 0 && c.IdPMetadataURL == "" {
		f.add("IdPMetadata is missing, and so is IdPMetadataURL")
	}
	if _, err := fetch.SecureURL(c.IdPMetadataURL); c.IdPMetadataURL != "" && err != nil {
		f.add("IdPMetadataURL %w", err)
	}
	if c.SessionLifetime != 0 && c.SessionLifetime < time.Minute {
		f.add("SessionLifetime is less than a minute")
	}
	switch {
	case c.IdleTimeout == 0:
	case c.IdleTimeout < 2*writeEvery:
		f.add("IdleTimeout is less than two minutes")
	case c.SessionLifetime == 0:
		f.add("IdleTimeout needs SessionLifetime, which is the cap of a session that is in use")
	case c.IdleTimeout > c.SessionLifetime:
		f.add("IdleTimeout is longer than SessionLifetime")
	}
	if c.CORS && len(c.TrustedOrigins) == 0 {
		f.add("CORS needs TrustedOrigins, which names the origins that may read the answers")
	}
	if _, lists := c.Store.(Lister); c.OnLogout != nil && c.Store != nil && !lists {
		f.add("OnLogout needs a Store that is a Lister, or it could not tell which sessions the IdP's logout ends")
	}
	if c.MinLevel != claims.LevelUnknown && !c.MinLevel.Known() {
		f.add("MinLevel is not Level1 to Level4")
	}
	if err := glue.CheckLevels(c.Levels); err != nil {
		f.add("%w", err)
	}
}

func (c *Config) cors() glue.CORS {
	if !c.CORS {
		return nil
	}
	origins := make(glue.CORS, len(c.TrustedOrigins))
	for i, origin := range c.TrustedOrigins {
		origins[i] = site.OriginOf(origin)
	}
	return origins
}

func (c *Config) crossOrigin(own string, f *faults) *http.CrossOriginProtection {
	protection := http.NewCrossOriginProtection()
	// An old browser's Origin is compared with the Host header, which a proxy may have changed.
	_ = protection.AddTrustedOrigin(site.OriginOf(own)) // BaseURL has its own check
	for i, origin := range c.TrustedOrigins {
		_, err := fetch.SecureURL(origin)
		if cmp.Or(err, protection.AddTrustedOrigin(origin), protection.AddTrustedOrigin(site.OriginOf(origin))) != nil {
			f.add("TrustedOrigins[%d] is not an https or loopback origin, without a path", i)
		}
	}
	return protection
}
