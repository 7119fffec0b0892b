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

// database wraps a connection pool. It enforces deadlines, and runs writes in transactions.
type database struct {
	*sql.DB
	writers        chan struct{} // a semaphore for write transactions, which leaves connections for reads
	honoursContext bool          // the driver returns when a context ends, even if the server does not answer
}

func newDatabase(db *sql.DB) *database {
	poolSize := cmp.Or(db.Stats().MaxOpenConnections, 2*maxWriters) // zero means unlimited
	writers := min(max(poolSize/2, 1), maxWriters)
	driver := reflect.Indirect(reflect.ValueOf(db.Driver()))
	isPgx := driver.IsValid() && strings.HasPrefix(driver.Type().PkgPath(), "github.com/jackc/pgx/")
	return &database{DB: db, writers: make(chan struct{}, writers), honoursContext: isPgx}
}

// run calls work, and returns when work does or when ctx ends. lib/pq keeps waiting for a frozen
// server after ctx has ended, so with any driver but pgx, work runs in a goroutine. It may still be
// running after run has returned an error, so the caller must then not read the variables it sets.
func (d *database) run(ctx context.Context, work func() error) error {
	if d.honoursContext {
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

// settings begins each write transaction. Both settings are local to the transaction, so they are
// safe through PgBouncer. The timeout frees the locks of an instance that dies in mid-transaction.
// synchronous_commit makes the commit wait for the disk and the synchronous standbys. It is left
// alone if it is remote_apply, which is stricter.
const settings = `SELECT set_config('idle_in_transaction_session_timeout', '5s', true),
CASE WHEN current_setting('synchronous_commit') <> 'remote_apply' THEN set_config('synchronous_commit', 'on', true) END`

// write runs work in a transaction and commits it. As with run, work may outlive an error.
//
// The isolation level must be READ COMMITTED: only then does a statement see what was committed
// while an earlier statement waited for a lock.
func (d *database) write(ctx context.Context, work func(*sql.Tx) error) error {
	select {
	case d.writers <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("earlier writes have yet to finish: %w", ctx.Err())
	}
	return d.run(ctx, func() error {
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
		// When ctx ends, the driver cancels the wait for a standby, and the server then reports
		// success for a commit that is not replicated. So an ended ctx counts as a failure too.
		err = tx.Commit()
		if err != nil || ctx.Err() != nil {
			return fmt.Errorf("a commit is not confirmed; a synchronous standby may be missing: %w", cmp.Or(ctx.Err(), err))
		}
		return nil
	})
}

func rowsAffected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
