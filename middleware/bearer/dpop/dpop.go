// Package dpop checks access tokens that are bound to the client's key (RFC 9449), so
// that a stolen token is of no use. Give a [Binding] to package bearer or introspect.
//
// A bound token under the scheme Bearer is refused, and so is an unbound one under DPoP. Both
// challenges go in one WWW-Authenticate header. A page on another origin must be allowed to send
// DPoP, and to read WWW-Authenticate and DPoP-Nonce.
//
// A proof is recorded as used only after the token and the proof have passed their other checks.
// The record is kept for as long as the proof could pass, and 30 seconds more. A store that is full
// or down gives 503.
package dpop

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Config configures a [Binding]. Only PublicURL is required.
type Config struct {
	// PublicURL is where clients reach the service, with any path prefix. A proof must
	// name it, followed by the request's path. The Host header is never used. Case in the
	// host, default ports and escapes are normalised, and the query is ignored.
	//
	// A proxy may strip a prefix such as /api, or keep it. If it strips it, none of your own
	// routes may begin with /api too, because a proof for /api/x would pass for /api/api/x.
	PublicURL string
	// Required refuses tokens that are not bound to a key.
	Required bool

	// MaxAge is how far a proof's iat may be from our clock, either way. The default
	// is a minute, and the most is ten. A proof's own exp holds too, with no leeway.
	MaxAge time.Duration
	// NonceKey makes proofs carry a recent nonce of ours, so that none can be made in
	// advance. It is 32 random bytes or more, and the same on every instance. A client
	// gets a nonce with the code use_dpop_nonce, and it is good for two to four minutes.
	NonceKey []byte

	// Replays remembers the proofs that have passed. The default is a [MemoryStore],
	// which serves one instance only; see package redisreplay for more.
	Replays ReplayStore
	// MaxPerMinute is the rate limit on one client's proofs at this instance, so that the client
	// cannot fill a shared store. Requests over it get 503. A used proof takes about 150 bytes of
	// Redis for 90 seconds. The default is 600,000, or no limit with a MemoryStore, which has its
	// own quota for each client.
	MaxPerMinute int
}

// ReplayStore lets each proof pass once. It may also have the method
// Ready(context.Context) error, for readiness probes.
type ReplayStore interface {
	// UseOnce returns true to exactly one caller, on any instance, until ttl has passed.
	// A store that is full returns an error, which gives 503, and forgets nothing.
	UseOnce(ctx context.Context, key [32]byte, ttl time.Duration) (bool, error)
}

// Binding checks proofs. It is safe for concurrent use, and authenticators may share it.
type Binding struct {
	carrier
	config         Config // with the defaults filled in
	origin, prefix string
	keys           *otter.Cache[string, knownKey] // by thumbprint
	quota          quota
}

// carrier keeps the name of the embedded field unexported.
type carrier = accesstoken.Carrier

const maxKnownKeys = 10_000

// New returns a Binding, or an error that names every fault in config.
func New(config Config) (*Binding, error) {
	var errs []error
	b := &Binding{}
	if _, err := fetch.ParseURL(config.PublicURL, true); err != nil {
		errs = append(errs, fmt.Errorf("dpop: PublicURL %w", err))
	} else if strings.Contains(config.PublicURL, "?") {
		errs = append(errs, errors.New("dpop: PublicURL must have no query"))
	}
	config.MaxAge = cmp.Or(config.MaxAge, time.Minute)
	if config.MaxAge < time.Second || config.MaxAge > 10*time.Minute {
		errs = append(errs, errors.New("dpop: MaxAge is not between a second and ten minutes"))
	}
	if config.NonceKey != nil && len(config.NonceKey) < 32 {
		errs = append(errs, errors.New("dpop: NonceKey has fewer than 32 bytes"))
	}
	if config.MaxPerMinute < 0 {
		errs = append(errs, errors.New("dpop: MaxPerMinute is negative"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	config.NonceKey = slices.Clone(config.NonceKey)
	if config.Replays == nil {
		config.Replays = &MemoryStore{}
	}
	if _, inMemory := config.Replays.(*MemoryStore); !inMemory {
		config.MaxPerMinute = cmp.Or(config.MaxPerMinute, 600_000)
	}
	b.config = config
	b.origin, b.prefix = splitURI(config.PublicURL)
	b.prefix = strings.TrimRight(b.prefix, "/")
	b.keys = otter.Must(&otter.Options[string, knownKey]{MaximumSize: maxKnownKeys, Executor: func(task func()) { task() }})
	b.carrier = accesstoken.Carry(&accesstoken.Rule{Required: config.Required, ProofAlgorithms: jose.Algorithms, Check: b.check, Ready: b.ready})
	return b, nil
}

func (b *Binding) ready(ctx context.Context) error {
	if checker, ok := b.config.Replays.(interface{ Ready(context.Context) error }); ok {
		if err := checker.Ready(ctx); err != nil {
			return fmt.Errorf("dpop: the replay store: %w", err)
		}
	}
	return nil
}
