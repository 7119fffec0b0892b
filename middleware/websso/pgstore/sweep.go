package pgstore

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	batchSize    = 500
	batchTimeout = 5 * time.Second

	// deleteExpired skips locked rows, so the sweeps of several instances wait neither for each
	// other nor for a login.
	deleteExpired = `DELETE FROM %[1]s WHERE id = ANY (ARRAY(
	SELECT id FROM %[1]s WHERE expires_at <= now() ORDER BY expires_at LIMIT %[2]d FOR UPDATE SKIP LOCKED))`
)

func startSweeping(db *database, every time.Duration, logger *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var sweeper sync.WaitGroup
	sweeper.Go(func() {
		ticks := time.Tick(every)
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			err := sweep(ctx, db)
			if err != nil && ctx.Err() == nil {
				logger.Warn("upvsauth: expired rows cannot be removed from PostgreSQL", "cause", err)
			}
		}
	})
	return func() { cancel(); sweeper.Wait() }
}

func sweep(ctx context.Context, db *database) error {
	for _, table := range []string{"upvsauth_sessions", "upvsauth_logouts", "upvsauth_used"} {
		for more := true; more; {
			var err error
			more, err = sweepBatch(ctx, db, table)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func sweepBatch(ctx context.Context, db *database, table string) (more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	var removed int64
	err = db.write(ctx, func(tx *sql.Tx) (err error) {
		removed, err = rowsAffected(tx.ExecContext(ctx, fmt.Sprintf(deleteExpired, table, batchSize)))
		return err
	})
	return err == nil && removed == batchSize, err
}
