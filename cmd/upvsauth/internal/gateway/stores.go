package gateway

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// openStores returns the session store, and the store that detects replayed DPoP proofs.
func (g *gateway) openStores(ctx context.Context) (sessions websso.Store, proofs dpop.ReplayStore, err error) {
	sessions = g.memory
	proofs = g.proofs
	if r := g.file.Redis; r != nil {
		c := r.Store
		c.Client, err = keep(g, partKey{"redis", g.file.Fingerprints.Redis}, func() (*part[redis.UniversalClient], error) {
			client := redis.NewUniversalClient(new(r.Options))
			return &part[redis.UniversalClient]{value: client, close: func() { _ = client.Close() }}, nil
		})
		if err != nil {
			return nil, nil, err
		}
		proofs = redisreplay.Store{Client: c.Client, Prefix: c.Prefix}
		if g.file.Postgres == nil {
			sessions, err = redisstore.New(c)
		}
	}
	if g.file.Postgres != nil {
		g.postgres, err = g.openPostgres(ctx)
		sessions = g.postgres
	}
	return sessions, proofs, err
}
