package gateway

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
)

// migration creates the PostgreSQL tables, and retries until the database allows it.
type migration struct {
	store  *pgstore.Store
	logger *slog.Logger
	cause  string // of the last failure

	stop    context.CancelFunc
	retries sync.WaitGroup
}

// migrate tries once, and retries in the background if that fails. A database that is down must not
// keep the gateway from starting, because public routes and tokens work without it.
func migrate(store *pgstore.Store, logger *slog.Logger) *migration {
	ctx, stop := context.WithCancel(context.Background())
	m := &migration{store: store, logger: logger, stop: stop}
	if !m.attempt(ctx) {
		m.retries.Go(func() { m.retry(ctx) })
	}
	return m
}

func (m *migration) retry(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
		if m.attempt(ctx) {
			m.logger.Info("upvsauth: PostgreSQL has the tables")
			return
		}
	}
}

// attempt runs the migration once, and reports whether it succeeded. It logs a failure unless the
// error is the same as the last one.
func (m *migration) attempt(ctx context.Context) bool {
	limited, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	err := m.store.Migrate(limited)
	if err != nil && err.Error() != m.cause && ctx.Err() == nil {
		m.cause = err.Error()
		m.logger.Warn("upvsauth: PostgreSQL's tables cannot be checked or made yet; trying again each second", "cause", err)
	}
	return err == nil
}

func (m *migration) Close() error {
	m.stop()
	m.retries.Wait()
	return nil
}
