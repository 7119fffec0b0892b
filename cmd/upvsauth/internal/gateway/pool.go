package gateway

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

// pool is the connections to PostgreSQL. The process keeps one pool through all reloads, so that
// max_connections holds even while postgres.url changes.
type pool struct {
	db     *sql.DB
	target atomic.Pointer[target]
}

// target is where a pool connects: one value of postgres.url.
type target struct {
	*pgx.ConnConfig
	connector driver.Connector
}

func newTarget(c *config.Postgres) *target {
	return &target{c.Connection, stdlib.GetConnector(*c.Connection)}
}

func newPool(target *target, size int) *pool {
	p := &pool{}
	p.db = sql.OpenDB(p)
	p.db.SetConnMaxIdleTime(20 * time.Second)
	p.configure(target, size)
	return p
}

// configure sets the pool's size, and where it connects. Each connection to an earlier target is
// closed as soon as it is idle.
func (p *pool) configure(target *target, size int) {
	if p.target.Swap(target) != target {
		p.db.SetMaxIdleConns(0)
	}
	p.db.SetMaxOpenConns(size)
	p.db.SetMaxIdleConns(size)
}

// Driver implements [driver.Connector].
func (*pool) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

// Connect implements [driver.Connector].
func (p *pool) Connect(ctx context.Context) (driver.Conn, error) {
	target := p.target.Load()
	opened, err := target.connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	conn, ok := opened.(*stdlib.Conn)
	if !ok {
		return nil, fmt.Errorf("pgx has returned a %T", opened)
	}
	return &pooledConn{conn, p, target}, nil
}

// pgxConn gives the embedded field a name that does not hide the method Conn.
type pgxConn = stdlib.Conn

type pooledConn struct {
	*pgxConn
	pool   *pool
	target *target
}

// IsValid implements [driver.Validator], which decides whether a connection goes back into the pool.
func (c *pooledConn) IsValid() bool {
	return c.target == c.pool.target.Load() && !c.Conn().IsClosed()
}
