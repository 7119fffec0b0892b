package pgstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

const maxWriters = 8

var errStandby = errors.New("the database is a standby, and sessions need the primary")

// database gives the store its deadlines and its transactions.
type database struct {
	*sql.DB
	writers chan struct{}
	heeds   bool // its driver returns when a context ends, even if the server is silent
}

func newDatabase(db *sql.DB) *database {
	writers := min(max(cmp.Or(db.Stats().MaxOpenConnections, 2*maxWriters)/2, 1), maxWriters)
	driver := reflect.Indirect(reflect.ValueOf(db.Driver()))
	return &database{db, make(chan struct{}, writers), driver.IsValid() && strings.HasPrefix(driver.Type().PkgPath(), "github.com/jackc/pgx/")}
}

// read returns when ctx ends. lib/pq would wait on for a server that is frozen, so work may
// still be running after an error, and the caller must not look at what it writes.
func (d *database) read(ctx context.Context, work func() error) error {
	if d.heeds {
		return work()
	}
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settings last for one transaction, so they are safe through PgBouncer. The first keeps an
// instance that dies from holding its locks. The second waits for the disk and the standbys,
// unless the server already asks for more.
const settings = `SELECT set_config('idle_in_transaction_session_timeout', '5s', true),
CASE WHEN current_setting('synchronous_commit') <> 'remote_apply' THEN set_config('synchronous_commit', 'on', true) END`

// write is read for a transaction. Each of its statements must see what was committed while an
// earlier one waited for a lock, which is so only under READ COMMITTED.
func (d *database) write(ctx context.Context, work func(*sql.Tx) error) error {
	select {
	case d.writers <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("earlier writes have yet to finish: %w", ctx.Err())
	}
	return d.read(ctx, func() error {
		defer func() { <-d.writers }()
		tx, err := d.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		if _, err := tx.ExecContext(ctx, settings); err != nil {
			return err
		}
		if err := work(tx); err != nil {
			return err
		}
		// When ctx ends, the driver cancels the wait for a standby, and the server then calls the commit a success.
		if err := tx.Commit(); err != nil || ctx.Err() != nil {
			return fmt.Errorf("a commit is not confirmed; a synchronous standby may be missing: %w", cmp.Or(ctx.Err(), err))
		}
		return nil
	})
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
