package gateway

import (
	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// openStores returns where sessions and used proofs are kept.
func (g *gateway) openStores() (sessions websso.Store, proofs dpop.ReplayStore, err error) {
	sessions, proofs = g.memory, g.proofs
	if r := g.file.Redis; r != nil {
		c := r.Store
		c.Client = redis.NewUniversalClient(new(r.Options))
		g.closers, proofs = append(g.closers, c.Client), redisreplay.Store{Client: c.Client, Prefix: c.Prefix}
		if sessions, err = redisstore.New(c); err != nil {
			return nil, nil, err
		}
	}
	return sessions, proofs, nil
}
