package e2e

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// fillPool opens all 16 connections of db, and leaves them idle.
func fillPool(t *testing.T, db *sql.DB) *sql.DB {
	var conns []*sql.Conn
	for range 16 {
		conns = append(conns, testkit.Must(db.Conn(t.Context())))
	}
	for _, conn := range conns {
		testkit.Must(0, conn.Close())
	}
	return db
}

// storeCalls has a call of each kind. id is a live session.
func storeCalls(id websso.Key) map[string]func(context.Context, *pgstore.Store) error {
	return map[string]func(context.Context, *pgstore.Store) error{
		"Get": func(ctx context.Context, s *pgstore.Store) error { _, err := s.Get(ctx, id); return err },
		"Get of no session": func(ctx context.Context, s *pgstore.Store) error { // which only the primary can be sure of
			if _, err := s.Get(ctx, randomKey()); !errors.Is(err, websso.ErrNoSession) {
				return cmp.Or(err, errors.New("a session was found"))
			}
			return nil
		},
		"Listed": func(ctx context.Context, s *pgstore.Store) error { _, err := s.Listed(ctx, id); return err },
		"Delete": func(ctx context.Context, s *pgstore.Store) error { return s.Delete(ctx, randomKey()) },
		"Ready":  func(ctx context.Context, s *pgstore.Store) error { return s.Ready(ctx) },
	}
}

// setReadOnly is the first step of the manual's switchover.
func setReadOnly(t *testing.T, server *proc.Postgres) {
	for statement := range strings.Lines(strings.TrimSpace(printed("stores.md", "sql"))) {
		server.Exec(statement)
	}
	proc.Eventually(t, "the server is read-only", func() bool {
		return server.Count("pg_settings WHERE name = 'default_transaction_read_only' AND setting = 'on'") == 1
	})
}

func TestAReadOnlyServerAnswersNothing(t *testing.T) {
	t.Parallel()
	server, id := startDatabase(t), randomKey()
	eachConnection(t, server, func(t *testing.T, open func() *sql.DB) {
		server.Exec("ALTER SYSTEM RESET default_transaction_read_only")
		server.Exec("SELECT pg_reload_conf()")
		store := newPGStore(t, open())
		proc.Eventually(t, "the server takes writes", func() bool { return store.Put(t.Context(), id, releasedEntry(time.Hour)) == nil })
		for _, call := range storeCalls(id) {
			testkit.Must(0, call(t.Context(), store))
		}
		setReadOnly(t, server)
		for name, call := range storeCalls(id) {
			if err := call(t.Context(), store); !strings.Contains(fmt.Sprint(err), "is read-only") {
				t.Errorf("%s gives %v", name, err)
			}
		}
	})
}

func TestOneCallRidsThePoolOfAStandby(t *testing.T) {
	t.Parallel()
	primary, id := startDatabase(t), randomKey()
	standby, name := primary.StartStandby(), proc.StartRelay(t)
	testkit.Must(0, newPGStore(t, proc.OpenDB(t, "pgx", primary.URL)).Put(t.Context(), id, releasedEntry(time.Hour)))
	for _, driver := range drivers {
		for kind, call := range storeCalls(id) {
			name.LeadTo(standby.Port)
			db := fillPool(t, proc.OpenDB(t, driver, proc.PostgresURL("app", name.Port)))
			name.LeadTo(primary.Port)
			if err := call(t.Context(), newPGStore(t, db)); err != nil || db.Stats().OpenConnections != 1 {
				t.Errorf("%s on %s gives %v, and leaves %d connections", kind, driver, err, db.Stats().OpenConnections)
			}
			testkit.Must(0, db.Close())
		}
	}
}

func TestASessionThatOnlyTheOldPrimaryHasIsNotServed(t *testing.T) {
	t.Parallel()
	old, primary, name, id := startDatabase(t), startDatabase(t), proc.StartRelay(t), randomKey()
	name.LeadTo(old.Port)
	store := newPGStore(t, proc.OpenDB(t, "pgx", proc.PostgresURL("app", name.Port)))
	testkit.Must(0, store.Put(t.Context(), id, releasedEntry(time.Hour)))
	testkit.Must(store.Get(t.Context(), id))
	setReadOnly(t, old)
	name.LeadTo(primary.Port)
	if _, err := store.Get(t.Context(), id); !errors.Is(err, websso.ErrNoSession) {
		t.Errorf("the read gives %v", err)
	}
}

func TestPostgresWithEscapedBytes(t *testing.T) {
	t.Parallel()
	server := startDatabase(t, "bytea_output = escape")
	eachConnection(t, server, func(t *testing.T, open func() *sql.DB) {
		db, id, index := open(), randomKey(), randomKey()
		store := newPGStore(t, db, key1)
		testkit.Must(0, store.Put(t.Context(), id, releasedEntry(time.Hour, index)))
		_, readErr := store.Get(t.Context(), id)
		listed, listErr := store.Listed(t.Context(), index)
		if err := errors.Join(readErr, listErr, store.Ready(t.Context())); err != nil || !slices.Equal(listed, []websso.Key{id}) {
			t.Errorf("%d sessions are listed: %v", len(listed), err)
		}
		var setting string
		if testkit.Must(0, db.QueryRowContext(t.Context(), "SHOW bytea_output").Scan(&setting)); setting != "escape" {
			t.Error("the store has left bytea_output at", setting)
		}
	})
}

func TestReadyDoesWhatASessionDoes(t *testing.T) {
	t.Parallel()
	server := startDatabase(t)
	store := newPGStore(t, proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port)))
	for _, c := range []struct{ fault, repair, want string }{
		// This case comes first, because the store stops reading that view once it has succeeded.
		{"REVOKE SELECT ON pg_prepared_statements FROM PUBLIC", "GRANT SELECT ON pg_prepared_statements TO app", "permission denied for view pg_prepared_statements"},
		{"REVOKE EXECUTE ON FUNCTION pg_advisory_xact_lock_shared(int, int) FROM PUBLIC", "GRANT EXECUTE ON FUNCTION pg_advisory_xact_lock_shared(int, int) TO app", "permission denied"},
		{"REVOKE EXECUTE ON FUNCTION pg_advisory_xact_lock(int, int) FROM PUBLIC", "GRANT EXECUTE ON FUNCTION pg_advisory_xact_lock(int, int) TO app", "permission denied"},
		{"REVOKE DELETE ON upvsauth_logouts FROM app", "GRANT DELETE ON upvsauth_logouts TO app", "permission denied"},
		{`CREATE FUNCTION cut() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.record = substring(NEW.record FROM 2); RETURN NEW; END $$;
CREATE TRIGGER cut BEFORE UPDATE ON upvsauth_sessions FOR EACH ROW EXECUTE FUNCTION cut()`, "DROP FUNCTION cut CASCADE", "does not return the session"},
	} {
		server.Exec(c.fault)
		if err := store.Ready(t.Context()); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("Ready gives %v after %s", err, c.fault)
		}
		server.Exec(c.repair)
		testkit.Must(0, store.Ready(t.Context()))
	}
	for _, table := range append(expiringTables, "upvsauth_listings") {
		if rows := server.Count(table); rows != 0 {
			t.Errorf("Ready has left %d rows in %s", rows, table)
		}
	}
}

func TestThePrimaryIsFoundBehindSilentHosts(t *testing.T) {
	built(t, "./cmd/upvsauth") // once, before the parallel tests need it
	t.Parallel()
	server := startDatabase(t)
	for _, driver := range drivers {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			silent := proc.StartRelay(t)
			db := proc.OpenDB(t, driver, proc.PostgresURL("app", silent.Port, proc.StartRelay(t).Port, server.Port))
			store := newPGStore(t, db)
			read := func(ctx context.Context) error { _, err := store.Get(ctx, randomKey()); return err }
			testkit.WantError(t, within(t, 1500*time.Millisecond, read), "deadline exceeded")
			proc.Eventually(t, "the search has gone on", func() bool { return db.Stats().Idle == 1 })
			if err := within(t, time.Minute, read); !errors.Is(err, websso.ErrNoSession) || silent.Accepted.Load() != 1 {
				t.Errorf("a read gives %v after %d tries of the silent host", err, silent.Accepted.Load())
			}
		})
	}
	t.Run("gateway", func(t *testing.T) {
		t.Parallel()
		silent := proc.StartRelay(t)
		f := startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")),
			postgresAt(t, "postgres://postgres@127.0.0.1:"+silent.Port+",127.0.0.1:"+proc.StartRelay(t).Port+",127.0.0.1:"+server.Port+"/postgres?sslmode=disable&gssencmode=disable&application_name=gateway"))
		f.awaitReady()
		session, tries := f.logIn("self"), silent.Accepted.Load()
		server.Exec("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name = 'gateway'")
		proc.Eventually(t, "the gateway has connected again", func() bool { return f.raw("GET /page", session).Status == 200 })
		if silent.Accepted.Load() != tries {
			t.Error("the gateway has not remembered the primary")
		}
	})
}

// postgresAt returns a section of gateway.yaml that needs no environment, which parallel tests share.
func postgresAt(t *testing.T, url string) string {
	return "postgres: {url: {file: " + testkit.Quote(write(t, t.TempDir(), "postgres.url", []byte(url))) + "}}\n"
}

func TestACancelledCommitIsNotConfirmed(t *testing.T) {
	t.Parallel()
	primary := startDatabase(t)
	defer primary.StartStandby().Freeze()()
	const waiting = "pg_stat_activity WHERE wait_event = 'SyncRep'"
	eachConnection(t, primary, func(t *testing.T, open func() *sql.DB) {
		store, done := newPGStore(t, open()), make(chan error, 1)
		go func() { done <- store.Logout(t.Context(), randomKey(), time.Now(), time.Minute) }()
		proc.Eventually(t, "the logout waits", func() bool { return primary.Count(waiting) == 1 })
		before := primary.Count("upvsauth_logouts")
		primary.Exec("SELECT pg_cancel_backend(pid) FROM " + waiting)
		proc.Eventually(t, "the primary has committed", func() bool { return primary.Count("upvsauth_logouts") > before })
		proc.Eventually(t, "the logout waits again, or returns", func() bool { return primary.Count(waiting) == 1 || len(done) == 1 })
		primary.Exec("SELECT pg_terminate_backend(pid, 60000) FROM " + waiting)
		testkit.WantError(t, <-done, "a commit is not confirmed")
	})
}

// lockSessions blocks every use of the sessions until unlock.
func lockSessions(t *testing.T, server *proc.Postgres) (unlock func()) {
	tx := testkit.Must(proc.OpenDB(t, "pgx", server.URL).BeginTx(t.Context(), nil))
	testkit.Must(tx.ExecContext(t.Context(), "LOCK upvsauth_sessions"))
	return func() { testkit.Must(0, tx.Rollback()) }
}

const waitingForLock = "pg_stat_activity WHERE wait_event_type = 'Lock'"

func TestAHangUpCostsNoConnection(t *testing.T) {
	t.Parallel()
	server, id := startDatabase(t), randomKey()
	for _, driver := range drivers {
		name := proc.StartRelay(t)
		name.LeadTo(server.Port)
		db := proc.OpenDB(t, driver, proc.PostgresURL("app", name.Port))
		store := newPGStore(t, db)
		testkit.Must(0, store.Put(t.Context(), id, releasedEntry(time.Hour)))
		for _, kind := range []string{"Get", "Delete", "Ready"} {
			call, unlock := storeCalls(id)[kind], lockSessions(t, server)
			ctx, hangUp := context.WithTimeout(t.Context(), time.Minute)
			var request sync.WaitGroup
			request.Go(func() { _ = call(ctx, store) })
			proc.Eventually(t, "the call waits", func() bool { return server.Count(waitingForLock) == 1 })
			hangUp()
			unlock()
			request.Wait()
			proc.Eventually(t, "the call has ended", func() bool { return db.Stats().InUse == 0 })
			if err := call(t.Context(), store); err != nil || name.Accepted.Swap(1) != 1 {
				t.Errorf("a hang-up during %s on %s has cost a connection; the next call gives %v", kind, driver, err)
			}
		}
	}
}

// The pools are those of the manual: one for the store, and one for the service.
func TestTheRecipeSurvivesALockAndASlowService(t *testing.T) {
	t.Parallel()
	testkit.WantText(t, printed("stores.md", "go"), "sessionsDB.SetMaxOpenConns(16)", "DB: sessionsDB")
	server, id := startDatabase(t), randomKey()
	server.Exec("ALTER ROLE app CONNECTION LIMIT 32")
	url := proc.PostgresURL("app", server.Port)
	store, service := newPGStore(t, proc.OpenDB(t, "pgx", url)), proc.OpenDB(t, "pgx", url)
	testkit.Must(0, store.Put(t.Context(), id, releasedEntry(time.Hour)))
	for range 16 { // slow calls of OnLogin
		conn := testkit.Must(service.Conn(t.Context()))
		t.Cleanup(func() { _ = conn.Close() })
	}
	unlock := lockSessions(t, server)
	var pages sync.WaitGroup
	for range 200 {
		pages.Go(func() {
			if _, err := store.Get(t.Context(), id); err != nil {
				t.Error(err)
			}
		})
	}
	proc.Eventually(t, "reads fill the pool", func() bool { return server.Count(waitingForLock) >= 16 })
	unlock()
	pages.Wait()
}
