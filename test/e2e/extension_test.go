package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// stalledWrites is a real store whose server can hold its writes back, while it answers reads.
type stalledWrites struct {
	store   websso.Store
	stall   func() (release func())
	waiting func() bool // a write is being held back
}

func stalledPostgres(t *testing.T) stalledWrites {
	server := startDatabase(t)
	return stalledWrites{
		store: newPGStore(t, proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port))),
		stall: func() func() {
			tx := testkit.Must(proc.OpenDB(t, "pgx", server.URL).BeginTx(t.Context(), nil))
			testkit.Must(tx.ExecContext(t.Context(), "CREATE INDEX ON upvsauth_sessions (expires_at, id)"))
			return func() { testkit.Must(0, tx.Rollback()) }
		},
		waiting: func() bool { return server.Count("pg_locks WHERE NOT granted") > 0 },
	}
}

func stalledRedis(t *testing.T) stalledWrites {
	server := proc.StartRedis(t, nil)
	admin := server.Client()
	return stalledWrites{
		store: newStore(server.Client()),
		stall: func() func() {
			testkit.Must(admin.Do(t.Context(), "CLIENT", "PAUSE", 60_000, "WRITE").Result())
			return func() { testkit.Must(admin.ClientUnpause(t.Context()).Result()) }
		},
		waiting: func() bool { return !strings.Contains(admin.Info(t.Context(), "clients").Val(), "blocked_clients:0") },
	}
}

func TestAPageIsServedWhileItsExtensionWaits(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) stalledWrites{"PostgreSQL": stalledPostgres, "Redis": stalledRedis} {
		t.Run(name, func(t *testing.T) {
			server := start(t)
			s := testkit.NewService(t, func(c *websso.Config) {
				c.Store, c.IdleTimeout, c.SessionLifetime = server.store, 20*time.Minute, 8*time.Hour
			})
			b, _ := s.LogIn(upvstest.Self())
			b.Get(s.URL).Want(t, 200, "")
			s.Clock.Advance(19 * time.Minute)

			release := server.stall()
			began := time.Now()
			b.Get(s.URL).Want(t, 200, "")
			t.Logf("the page took %v", time.Since(began))
			testkit.WantNoText(t, s.Log.Take(), "keeps its old end") // as it would, had the page waited for the write's deadline
			testkit.Poll(t, 10*time.Millisecond, time.Minute, "the write waits", server.waiting)

			release()
			testkit.Poll(t, 10*time.Millisecond, time.Minute, "the session is extended", func() bool {
				return strings.Contains(b.Get(s.URL+"/saml/session").Body, `"expires_in":1200`)
			})
		})
	}
}
