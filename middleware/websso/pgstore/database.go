package pgstore

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
)

const (
	maxWriters = 8
	// searchTimeout is how long the driver may search the URL's hosts for the primary.
	searchTimeout = 20 * time.Second
)

var errNotPrimary = errors.New("the database is a standby or is read-only, and sessions need the primary")

// database wraps a connection pool. It enforces deadlines, and uses only a server that takes writes.
type database struct {
	pool           *sql.DB
	writers        chan struct{} // a semaphore for write transactions, which leaves connections for reads
	searches       chan struct{} // a semaphore for the attempts to connect that may outlive their callers
	honoursContext bool          // the driver returns when a context ends, even if the server does not answer

	queries atomic.Pointer[readQueries] // nil until chooseQueries has asked the server
}

func newDatabase(pool *sql.DB) *database {
	poolSize := cmp.Or(pool.Stats().MaxOpenConnections, 2*maxWriters) // zero means unlimited
	poolDriver := reflect.Indirect(reflect.ValueOf(pool.Driver()))
	return &database{
		pool:           pool,
		writers:        make(chan struct{}, min(max(poolSize/2, 1), maxWriters)),
		searches:       make(chan struct{}, poolSize),
		honoursContext: poolDriver.IsValid() && strings.HasPrefix(poolDriver.Type().PkgPath(), "github.com/jackc/pgx/"),
	}
}

// querier is a connection or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// await calls work in a goroutine, and returns when work does or when ctx ends. Work may still be
// running after await has returned an error, so the caller must then not read the variables it sets.
func await(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run is onPrimary for a caller that must return when ctx ends. As with await, work may outlive an error.
func (d *database) run(ctx context.Context, work func(context.Context, *sql.Conn) error) error {
	return await(ctx, func() error { return d.onPrimary(ctx, work) })
}

// onPrimary calls work with a connection. If work returns errNotPrimary or [driver.ErrBadConn], the
// connection is dropped, and work is repeated on each other idle connection and then on a new one.
// So one call rids the pool of a former primary.
//
// If ctx has a deadline, only that deadline interrupts work. A driver closes the connection of an
// interrupted statement, so otherwise each client that hangs up would cost a connection.
func (d *database) onPrimary(ctx context.Context, work func(context.Context, *sql.Conn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if deadline, ok := ctx.Deadline(); ok && !stored.EndsOnlyByDeadline(ctx) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(context.WithoutCancel(ctx), deadline)
		defer cancel()
	}
	for idle := d.pool.Stats().Idle; ; idle-- {
		conn, err := d.connect(ctx, idle > 0)
		if err != nil {
			return err
		}
		err = work(ctx, conn)
		if !errors.Is(err, errNotPrimary) && !errors.Is(err, driver.ErrBadConn) {
			_ = conn.Close() // returns it to the pool
			return err
		}
		_ = conn.Raw(func(any) error { return driver.ErrBadConn }) // makes the pool close it
		if idle == 0 {
			return err
		}
	}
}

// connect takes a connection from the pool. Opening a new one goes on after ctx has ended, and the
// pool keeps it for the next caller. Otherwise silent hosts that come before the primary in the URL
// could use up every caller's time, and the primary would never be reached.
func (d *database) connect(ctx context.Context, hasIdle bool) (*sql.Conn, error) {
	if hasIdle {
		return d.pool.Conn(ctx)
	}
	select {
	case d.searches <- struct{}{}:
	default:
		return d.pool.Conn(ctx)
	}
	var conn *sql.Conn
	opened := make(chan error)
	go func() {
		defer func() { <-d.searches }()
		search, cancel := context.WithTimeout(context.WithoutCancel(ctx), searchTimeout)
		defer cancel()
		var err error
		conn, err = d.pool.Conn(search)
		select {
		case opened <- err:
		case <-ctx.Done():
			if err == nil {
				_ = conn.Close()
			}
		}
	}()
	select {
	case err := <-opened:
		return conn, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
