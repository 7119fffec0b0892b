package e2e

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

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
		store: newStore(proc.RedisClient(t, &redis.UniversalOptions{Addrs: []string{server.Addr}, PoolSize: 10})),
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
			browsers := make([]*testkit.Browser, 24) // more than either pool has connections
			for i := range browsers {
				browsers[i], _ = s.LogIn(upvstest.Self())
				browsers[i].Get(s.URL).Want(t, 200, "")
			}
			b := browsers[0]
			s.Clock.Advance(19 * time.Minute)

			release := server.stall()
			began := time.Now()
			b.Get(s.URL).Want(t, 200, "")
			t.Logf("the page took %v", time.Since(began))
			testkit.WantNoText(t, s.Log.Take(), "keeps its old end") // as it would, had the page waited for the write's deadline
			testkit.Poll(t, 10*time.Millisecond, time.Minute, "the write waits", server.waiting)

			// The writes that wait must leave connections for the reads.
			for range 2 {
				var pages sync.WaitGroup
				for _, other := range browsers {
					pages.Go(func() {
						if status := other.Get(s.URL).Status; status != 200 {
							t.Error("a page in the crowd got", status)
						}
					})
				}
				pages.Wait()
			}

			release()
			testkit.Poll(t, 10*time.Millisecond, time.Minute, "the session is extended", func() bool {
				return strings.Contains(b.Get(s.URL+"/saml/session").Body, `"expires_in":1200`)
			})
		})
	}
}
