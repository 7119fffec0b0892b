package pgstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// settings begins each transaction. It returns whether the server refuses writes, and whether it has
// synchronous standbys. Its settings are local to the transaction, so they are safe through PgBouncer.
//
//   - The timeout frees the locks of an instance that dies in mid-transaction.
//   - synchronous_commit makes the commit wait for the disk and the synchronous standbys. It is left
//     alone if it is remote_apply, which is stricter.
//   - The planner must use plain index scans, because a plan that is cached for a small table stays
//     when the table grows. Where it has no index to use, the plan then looks costly, so JIT is off.
const settings = `SELECT ` + refusesWrites + `, current_setting('synchronous_standby_names') <> '', concat(
set_config('idle_in_transaction_session_timeout', '5s', true),
CASE WHEN current_setting('synchronous_commit') <> 'remote_apply' THEN set_config('synchronous_commit', 'on', true) END,
set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true), set_config('jit', 'off', true))`

// transact runs work in a transaction and commits it. It reports whether the server has synchronous
// standbys.
//
// The isolation level must be READ COMMITTED: only then does a statement see what was committed
// while an earlier statement waited for a lock.
func transact(ctx context.Context, conn *sql.Conn, work func(context.Context, *sql.Tx) error) (hasStandbys bool, err error) {
	tx, err := conn.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	if hasSQLState(err, featureNotSupported) { // lib/pq begins with READ WRITE, which a standby refuses
		return false, errNotPrimary
	}
	if err != nil {
		return false, err
	}
	defer func() { _ = tx.Rollback() }()
	var readOnly bool
	if err := tx.QueryRowContext(ctx, settings).Scan(&readOnly, &hasStandbys, new(string)); err != nil {
		return false, err
	}
	if readOnly {
		return false, errNotPrimary
	}
	if err := work(ctx, tx); err != nil {
		return false, err
	}
	return hasStandbys, unconfirmed(ctx, tx.Commit())
}

const featureNotSupported = "0A000"

// serverError is an error from PostgreSQL, in either driver.
type serverError interface {
	error
	SQLState() string
}

func hasSQLState(err error, state string) bool {
	fault, ok := errors.AsType[serverError](err)
	return ok && fault.SQLState() == state
}

// unconfirmed returns the error of a commit, or nil. An ended ctx counts as a failure, because the
// driver then cancels the wait for a standby. It does not wrap err, so that onPrimary never repeats
// a transaction that may have been committed.
func unconfirmed(ctx context.Context, err error) error {
	if err == nil && ctx.Err() == nil {
		return nil
	}
	return fmt.Errorf("a commit is not confirmed; a synchronous standby may be missing: %w", cmp.Or(ctx.Err(), errors.New(fmt.Sprint(err))))
}

// write runs work in a transaction, and returns once the synchronous standbys have it. As with await,
// work may outlive an error.
//
// If an administrator cancels the wait for a standby, the server reports success for a commit that is
// not replicated, with a warning that database/sql does not show. So a second commit follows, which
// waits again. A standby that has the second commit has the first too.
func (d *database) write(ctx context.Context, work func(context.Context, *sql.Tx) error) error {
	select {
	case d.writers <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("earlier writes have yet to finish: %w", ctx.Err())
	}
	err := await(ctx, func() error {
		defer func() { <-d.writers }()
		return d.onPrimary(ctx, func(ctx context.Context, conn *sql.Conn) error {
			hasStandbys, err := transact(ctx, conn, work)
			if err != nil || !hasStandbys {
				return err
			}
			_, err = transact(ctx, conn, writeDummyRow)
			return unconfirmed(ctx, err)
		})
	})
	if err != nil && err == ctx.Err() { //nolint:errorlint // only a bare error needs the explanation
		return fmt.Errorf("a write is not confirmed; the server or a synchronous standby may be missing: %w", err)
	}
	return err
}

// writeDummyRow writes a row and deletes it, because a commit waits for the standbys only if its
// transaction has written something.
func writeDummyRow(ctx context.Context, tx *sql.Tx) error {
	key := randomKey()
	if _, err := tx.ExecContext(ctx, claimOnce, key[:], 0); err != nil {
		return err
	}
	_, err := tx.ExecContext(ctx, `DELETE FROM upvsauth_used WHERE id = $1`, key[:])
	return err
}

func randomKey() (key websso.Key) {
	_, _ = rand.Read(key[:]) // never fails
	return key
}

func rowsAffected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
