package gateway

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
)

// migration creates the PostgreSQL tables, and retries until the database allows it. A database that
// is down must not keep the gateway from starting, because public routes and tokens work without it.
type migration struct {
	logger *slog.Logger
	done   bool
	cause  string // of the last failure

	stop    context.CancelFunc // nil before the retries start
	retries sync.WaitGroup
}

// attempt runs the migration once. It logs a failure unless the error is the same as the last one.
func (m *migration) attempt(ctx context.Context, store *pgstore.Store) {
	limited, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	err := store.Migrate(limited)
	m.done = err == nil
	if err != nil && err.Error() != m.cause && ctx.Err() == nil {
		m.cause = err.Error()
		m.logger.Warn("upvsauth: PostgreSQL's tables cannot be checked or made yet; trying again each second", "cause", err)
	}
}

// startRetries goes on in the background if the last attempt has failed. m may be nil.
func (m *migration) startRetries(store *pgstore.Store) {
	if m == nil || m.done {
		return
	}
	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	m.retries.Go(func() {
		for !m.done {
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Second):
				m.attempt(ctx, store)
			}
		}
		m.logger.Info("upvsauth: PostgreSQL has the tables")
	})
}

// stopRetries waits for the running attempt to end. m may be nil.
func (m *migration) stopRetries() {
	if m != nil && m.stop != nil {
		m.stop()
		m.retries.Wait()
	}
}
