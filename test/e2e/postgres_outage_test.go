package e2e

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

func TestPostgresOutages(t *testing.T) {
	t.Parallel()
	type pair struct{ primary, standby *proc.Postgres }
	for name, outage := range map[string]func(*crowd, pair){
		"killed and restarted": func(c *crowd, p pair) {
			p.primary.Kill()
			c.await(1, failed(allSteps...)...)
			p.primary.Start()
		},
		"frozen": func(c *crowd, p pair) {
			defer p.primary.Freeze()()
			c.await(1, failed(allSteps...)...)
		},
		"out of connections": func(c *crowd, p pair) {
			p.primary.Exec("ALTER ROLE app CONNECTION LIMIT 0")
			p.primary.Exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'")
			c.await(1, failed(allSteps...)...)
			p.primary.Exec("ALTER ROLE app CONNECTION LIMIT -1")
		},
		// The worst crash: the standby never gets the primary's last writes.
		"failed over": func(c *crowd, p pair) {
			p.standby.Kill()
			c.await(2, failed(stepLogin, stepLogout, stepIdPLogout)...) // the second try finds nothing left to delete
			c.await(5, stepRead)
			p.primary.Kill()
			p.standby.Start()
			c.await(1, failed(stepRead)...)
			p.standby.Exec("SELECT pg_promote()")
		},
		"failed over from a silent primary": func(c *crowd, p pair) {
			p.primary.Freeze()
			c.await(1, failed(stepRead)...)
			p.standby.Exec("SELECT pg_promote()")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Left to itself, this server would lose its last ten seconds, and wait for no standby.
			p := pair{primary: startDatabase(t, "synchronous_commit = off", "wal_writer_delay = 10s")}
			p.primary.Exec("CHECKPOINT")
			url := proc.PostgresURL("app", p.primary.Port)
			if strings.HasPrefix(name, "failed over") {
				p.standby = p.primary.StartStandby()
				url = proc.PostgresURL("app", p.primary.Port, p.standby.Port)
			}
			opened := 0
			c := startCrowd(t, func() websso.Store { // one instance on each driver
				if !strings.Contains(name, "silent") { // lib/pq never gives up a connection to such a server
					opened++
				}
				return newPGStore(t, proc.OpenDB(t, drivers[opened%2], url), key1)
			})
			c.settle()
			outage(c, p)
			back := time.Now()
			for _, s := range c.instances {
				proc.Eventually(t, "each instance is ready", func() bool { return within(t, 2*time.Second, s.SSO.Ready) == nil })
			}
			c.await(2, allSteps...)
			t.Log("every step has worked twice", time.Since(back).Round(10*time.Millisecond), "after the database came back")
			c.finish()
		})
	}
}

func TestPostgresWithoutItsStandby(t *testing.T) {
	t.Parallel()
	primary := startDatabase(t, "synchronous_commit = local")
	standby := primary.StartStandby()
	ctx, long, short := t.Context(), 30*time.Second, 300*time.Millisecond
	waiting := func() int { return primary.Count("pg_stat_activity WHERE wait_event = 'SyncRep'") }

	onStandby := newPGStore(t, proc.OpenDB(t, "pgx", standby.URL))
	_, err := onStandby.Get(ctx, randomKey())
	testkit.WantError(t, errors.Join(err, onStandby.Migrate(ctx)), "is a standby or is read-only, and sessions need the primary\npgstore: making the tables: the database is a standby")
	testkit.WantError(t, onStandby.Ready(ctx), "is a standby")
	var reads sync.WaitGroup
	for range 50 { // which share queries
		reads.Go(func() {
			if _, err := onStandby.Get(ctx, randomKey()); !strings.Contains(fmt.Sprint(err), "is a standby") {
				t.Error("a read of the standby gives", err)
			}
		})
	}
	reads.Wait()

	for _, driver := range drivers {
		t.Run(driver, func(t *testing.T) {
			store := newPGStore(t, proc.OpenDB(t, driver, proc.PostgresURL("app", primary.Port)))
			staying, deleted, listed, key := randomKey(), randomKey(), randomKey(), randomKey()
			testkit.Must(0, errors.Join(store.Put(ctx, staying, releasedEntry(time.Hour)), store.Put(ctx, deleted, releasedEntry(time.Hour)), store.Put(ctx, listed, releasedEntry(time.Hour, key))))
			logouts := map[websso.Key]func(context.Context) error{
				deleted: func(ctx context.Context) error { return store.Delete(ctx, deleted) },
				listed:  func(ctx context.Context) error { return store.Logout(ctx, key, time.Now(), time.Minute) },
			}
			thaw := sync.OnceFunc(standby.Freeze())
			defer thaw()

			// The first try deletes the session on the primary, so the second finds nothing to delete.
			for id, logOut := range logouts {
				for range 2 {
					try, giveUp := context.WithCancel(ctx)
					done := make(chan error, 1)
					go func() { done <- logOut(try) }()
					proc.Eventually(t, "the logout waits or returns", func() bool { return waiting() == 1 || len(done) == 1 })
					if giveUp(); !errors.Is(<-done, context.Canceled) {
						t.Error("a logout did not wait for the standby")
					}
					proc.Eventually(t, "the wait has ended", func() bool {
						_, err := store.Get(ctx, id)
						return waiting() == 0 && errors.Is(err, websso.ErrNoSession)
					})
				}
			}
			if within(t, short, store.Ready) == nil {
				t.Error("it is ready without its standby")
			}

			// More logouts wait than the pool has connections, and a session is still read.
			var crowd sync.WaitGroup
			for range 40 {
				crowd.Go(func() {
					if err := store.Delete(ctx, randomKey()); err != nil {
						t.Error(err)
					}
				})
			}
			proc.Eventually(t, "logouts wait", func() bool { return waiting() >= 8 })
			if err := within(t, long, func(ctx context.Context) error { _, err := store.Get(ctx, staying); return err }); err != nil {
				t.Error(err)
			}
			thaw()
			crowd.Wait()
			for _, logOut := range logouts {
				testkit.Must(0, within(t, long, logOut))
			}
		})
	}
}

func TestTheStoreNeverWeakensTheServersCommit(t *testing.T) {
	t.Parallel()
	server := startDatabase(t)
	server.Exec(`CREATE TABLE seen (setting text); GRANT INSERT ON seen TO app;
CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO seen VALUES (current_setting('synchronous_commit')); RETURN NEW; END $$;
CREATE TRIGGER see BEFORE INSERT ON upvsauth_used FOR EACH ROW EXECUTE FUNCTION see()`)
	for given, want := range map[string]string{"off": "on", "local": "on", "remote_write": "on", "on": "on", "remote_apply": "remote_apply"} {
		server.Exec("TRUNCATE seen; ALTER ROLE app SET synchronous_commit = '" + given + "'")
		db := proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port))
		testkit.Must(newPGStore(t, db).UseOnce(t.Context(), randomKey(), time.Minute))
		var after sql.NullString
		testkit.Must(0, db.QueryRowContext(t.Context(), "SHOW synchronous_commit").Scan(&after))
		if server.Count("seen WHERE setting = '"+want+"'") != 1 || after.String != given {
			t.Errorf("under %s the store did not write with %s, or has left %s to the service", given, want, after.String)
		}
	}
}
