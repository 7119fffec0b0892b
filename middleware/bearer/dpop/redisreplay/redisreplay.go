// Package redisreplay lets instances share the DPoP proofs that have been used, through a single
// Redis server, Sentinel or Cluster. Give Redis the settings in docs/stores.md, because a key that
// is evicted or lost allows a replay. The store does not wait for a replica, so a failover can let
// a recent proof pass once more.
package redisreplay

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/common/rediscluster"
)

// Store is a dpop.ReplayStore. It writes one key with a TTL for each used proof, and Redis's
// maxmemory bounds their total size.
type Store struct {
	// Client is required. Set its ContextTimeoutEnabled, so that a Redis that hangs
	// gives 503 within two seconds.
	Client redis.UniversalClient
	// Prefix begins every key. The default is "upvsauth:".
	Prefix string
}

// UseOnce implements dpop.ReplayStore, in one round trip for a new proof.
func (s Store) UseOnce(ctx context.Context, key [32]byte, ttl time.Duration) (first bool, err error) {
	if s.Client == nil {
		return false, errors.New("redisreplay: Client is missing")
	}
	limited, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	name := cmp.Or(s.Prefix, "upvsauth:") + "proof:" + hex.EncodeToString(key[:])
	own := rand.Text()
	err = s.Client.Do(limited, "set", name, own, "px", max(ttl.Milliseconds(), 1), "nx").Err()
	first = err == nil
	if errors.Is(err, redis.Nil) {
		// The key exists. The client retries a command whose reply is lost, so our own first
		// attempt may have written it. The random value tells.
		pipe := s.Client.Pipeline() // a pipeline bypasses a client-side cache
		found := pipe.Get(limited, name)
		_, err = pipe.Exec(limited)
		if errors.Is(err, redis.Nil) {
			err = nil
		}
		first = found.Val() == own
	}
	if err != nil {
		rediscluster.Failed(s.Client, err)
		return false, cmp.Or(ctx.Err(), err) // a cancelled request must not be reported as an outage
	}
	return first, nil
}

// Ready makes a trial write.
func (s Store) Ready(ctx context.Context) error {
	var key [32]byte
	_, _ = rand.Read(key[:]) // never fails
	_, err := s.UseOnce(ctx, key, time.Second)
	return err
}
