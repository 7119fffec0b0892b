package pgstore

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

const (
	listSize     = 50_000 // expired rows that one query finds
	batchSize    = 500    // expired rows that one transaction deletes
	batchTimeout = 5 * time.Second

	selectExpired = `SELECT string_agg(id, '') FROM (
	SELECT id FROM %s WHERE expires_at <= now() AND length(id) = 32 ORDER BY expires_at LIMIT %d) expired WHERE ` + inHex

	// deleteExpired skips locked rows, so the sweeps of several instances wait neither for each
	// other nor for a login. It also skips a row that has been renewed since selectExpired.
	deleteExpired = `DELETE FROM %[1]s WHERE id = ANY (ARRAY(
	SELECT id FROM %[1]s WHERE id = ANY (ARRAY(SELECT key FROM ` + eachKey + `)) AND NOT ` + isLive + ` FOR UPDATE SKIP LOCKED))`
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
			more, err = sweepList(ctx, db, table)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// sweepList finds many expired rows at once, and deletes them by ID in batches. While an old snapshot
// such as pg_dump's is open, deleted rows stay in the expiry index. A search for each batch would
// pass over all of them again.
func sweepList(ctx context.Context, db *database, table string) (more bool, err error) {
	listing, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	ids, err := db.readKeys(listing, fmt.Sprintf(selectExpired, table, listSize))
	if err != nil {
		return false, err
	}
	var removed int64
	for batch := range slices.Chunk(ids, batchSize) {
		count, err := sweepBatch(ctx, db, table, batch)
		if err != nil {
			return false, err
		}
		removed += count
	}
	return len(ids) == listSize && removed > 0, nil
}

func sweepBatch(ctx context.Context, db *database, table string, ids []websso.Key) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	var removed int64
	err := db.write(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		removed, err = rowsAffected(tx.ExecContext(ctx, fmt.Sprintf(deleteExpired, table), joinKeys(ids)))
		return err
	})
	if err != nil {
		return 0, err
	}
	return removed, nil
}
