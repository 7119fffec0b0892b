package gateway

import (
	"time"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// openStores returns the session store, and the store that detects replayed DPoP proofs.
func (g *gateway) openStores() (sessions websso.Store, proofs dpop.ReplayStore, err error) {
	sessions = g.memory
	proofs = g.proofs
	if r := g.file.Redis; r != nil {
		c := r.Store
		c.Client = redis.NewUniversalClient(new(r.Options))
		g.closers = append(g.closers, c.Client)
		proofs = redisreplay.Store{Client: c.Client, Prefix: c.Prefix}
		if g.file.Postgres == nil {
			sessions, err = redisstore.New(c)
		}
	}
	if g.file.Postgres != nil {
		sessions, err = g.openPostgres(g.file.Postgres)
	}
	return sessions, proofs, err
}

func (g *gateway) openPostgres(c *config.Postgres) (*pgstore.Store, error) {
	db := stdlib.OpenDB(*c.Connection)
	db.SetMaxOpenConns(c.MaxConnections)
	db.SetMaxIdleConns(c.MaxConnections)
	db.SetConnMaxIdleTime(20 * time.Second) // so that a gateway replaced by a reload soon releases its connections
	g.closers = append(g.closers, db)
	store, err := pgstore.New(pgstore.Config{DB: db, EncryptionKeys: c.EncryptionKeys, Logger: g.logger})
	if err != nil {
		return nil, err
	}
	g.closers = append(g.closers, store)
	if c.Migrate {
		g.closers = append(g.closers, migrate(store, g.logger))
	}
	return store, nil
}
