package e2e

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/testkit/sessionmodel"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

var (
	drivers        = []string{"pgx", "postgres"}
	expiringTables = []string{"upvsauth_sessions", "upvsauth_logouts", "upvsauth_used"}
)

func newPGStore(t *testing.T, db *sql.DB, keys ...[]byte) *pgstore.Store {
	store := testkit.Must(pgstore.New(pgstore.Config{DB: db, EncryptionKeys: keys, SweepEvery: time.Hour}))
	t.Cleanup(func() { _ = store.Close() })
	return store
}

// startDatabase has the tables, and a role app that cannot create any.
func startDatabase(t *testing.T, lines ...string) *proc.Postgres {
	server := proc.StartPostgres(t, lines...)
	server.Exec(pgstore.Schema() + `CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app`)
	return server
}

// ageRows returns a function that moves the expiry of every row back.
func ageRows(t *testing.T, server *proc.Postgres) func(time.Duration) {
	db := proc.OpenDB(t, "pgx", server.URL)
	return func(d time.Duration) {
		for _, table := range expiringTables {
			testkit.Must(db.ExecContext(t.Context(), fmt.Sprintf("UPDATE %s SET expires_at = expires_at - interval '%d milliseconds'", table, d.Milliseconds())))
		}
	}
}

func releasedEntry(ttl time.Duration, logoutKeys ...websso.Key) websso.Entry {
	entry := websso.Entry{Session: new(websso.Session), LogoutKeys: logoutKeys, TTL: ttl}
	testkit.Must(0, entry.Session.UnmarshalBinary(testkit.Must(os.ReadFile("../../testdata/session-v1.json"))))
	return entry
}

// eachConnection runs a test for each driver, with and without PgBouncer.
func eachConnection(t *testing.T, server *proc.Postgres, test func(t *testing.T, open func() *sql.DB)) {
	direct, pooled := proc.PostgresURL("app", server.Port), proc.PostgresURL("app", server.StartPgBouncer("app"))
	for name, c := range map[string]struct{ driver, url string }{
		"pgx":                      {"pgx", direct},
		"lib/pq":                   {"postgres", direct},
		"pgx through PgBouncer":    {"pgx", pooled + "&default_query_exec_mode=exec"},
		"lib/pq through PgBouncer": {"postgres", pooled + "&binary_parameters=yes"},
	} {
		t.Run(name, func(t *testing.T) { test(t, func() *sql.DB { return proc.OpenDB(t, c.driver, c.url) }) })
	}
}

func TestStoreOnPostgres(t *testing.T) {
	t.Parallel()
	// Under this isolation a transaction does not see what was committed while it waited for a lock.
	server := startDatabase(t, "default_transaction_isolation = 'repeatable read'")
	eachConnection(t, server, func(t *testing.T, open func() *sql.DB) {
		a, b := newPGStore(t, open(), key1), newPGStore(t, open(), key1)
		if err := errors.Join(a.Migrate(t.Context()), a.Ready(t.Context())); err != nil {
			t.Fatal(err)
		}
		storetest.Run(t, func(t *testing.T) storetest.Instances {
			return storetest.Instances{A: a, B: b, Advance: ageRows(t, server)}
		})
	})
}

func TestModelOnPostgres(t *testing.T) {
	t.Parallel()
	server := startDatabase(t)
	db, age := proc.OpenDB(t, "pgx", server.URL), ageRows(t, server)
	sessionmodel.Run(t, 81, 100, func() storetest.Instances {
		testkit.Must(db.ExecContext(t.Context(), "TRUNCATE upvsauth_sessions, upvsauth_logouts, upvsauth_used CASCADE"))
		return storetest.Instances{A: newPGStore(t, db, key1), B: newPGStore(t, db, key1), Advance: age}
	})
}

func TestPostgresWithoutTablesOrRights(t *testing.T) {
	t.Parallel()
	server := proc.StartPostgres(t)
	server.Exec("CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	store := newPGStore(t, proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port)))
	testkit.WantError(t, instance(t, store, nil).SSO.Ready(t.Context()), "the tables are missing")
	testkit.WantError(t, store.Migrate(t.Context()), "making the tables", "permission denied")

	var instances sync.WaitGroup
	for i := range 12 {
		owner := newPGStore(t, proc.OpenDB(t, drivers[i%2], server.URL))
		instances.Go(func() {
			if err := errors.Join(owner.Migrate(t.Context()), owner.Ready(t.Context())); err != nil {
				t.Error(err)
			}
		})
	}
	instances.Wait()
	server.Exec("TRUNCATE upvsauth_schema") // as in a copy of the database without its rows
	owner := newPGStore(t, proc.OpenDB(t, "pgx", server.URL))
	if err := errors.Join(owner.Migrate(t.Context()), owner.Ready(t.Context())); err != nil {
		t.Error(err)
	}
	server.Exec(pgstore.Schema() + "GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO app")
	testkit.WantError(t, store.Ready(t.Context()), "a trial write failed", "permission denied")
	server.Exec("GRANT DELETE ON ALL TABLES IN SCHEMA public TO app; INSERT INTO upvsauth_schema VALUES (2)") // as a later release would
	if err := errors.Join(store.Migrate(t.Context()), store.Ready(t.Context())); err != nil {
		t.Error(err)
	}
}

func TestEncryptionOnPostgres(t *testing.T) {
	t.Parallel()
	server := startDatabase(t)
	db, id := proc.OpenDB(t, "pgx", server.URL), randomKey()
	readable := func() int { return server.Count("upvsauth_sessions WHERE position('rc://' IN record) > 0") }
	testkit.Must(0, newPGStore(t, db).Put(t.Context(), id, releasedEntry(time.Hour)))
	plain := readable()
	_, err := newPGStore(t, db, key1).Get(t.Context(), id)
	testkit.WantError(t, err, "no such session", "not encrypted")

	testkit.Must(0, newPGStore(t, db, key1).Put(t.Context(), id, releasedEntry(time.Hour)))
	if plain != 1 || readable() != 0 {
		t.Errorf("%d records can be read without keys, and %d with them", plain, readable())
	}
	_, err = newPGStore(t, db, key2).Get(t.Context(), id)
	testkit.WantError(t, err, "no such session", "none of EncryptionKeys")
	rolled := testkit.Must(newPGStore(t, db, key2, key1).Get(t.Context(), id))
	if !bytes.Equal(testkit.Must(rolled.MarshalBinary()), testkit.Must(releasedEntry(0).Session.MarshalBinary())) {
		t.Error("the session has changed")
	}
}

func TestAKnownSessionCostsOneQuery(t *testing.T) {
	t.Parallel()
	server := startCountingDatabase(t)
	s := instance(t, newPGStore(t, proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port)), key1), nil)
	b, _ := s.LogIn(upvstest.Self())
	b.Get(s.URL).Want(t, 200, "") // a store's first read also asks whether its statements are prepared
	server.Exec("SELECT pg_stat_statements_reset()")
	for range 20 {
		b.Get(s.URL).Want(t, 200, "")
	}
	if queries := queriesSent(server, ""); queries != 20 {
		t.Errorf("20 requests made %d queries", queries)
	}
}

func TestPostgresIsSwept(t *testing.T) {
	t.Parallel()
	server := startDatabase(t, "autovacuum = off")
	db, age, live := proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port)), ageRows(t, server), randomKey()
	store := newPGStore(t, db, key1)
	testkit.Must(0, store.Put(t.Context(), live, releasedEntry(100*time.Hour, randomKey())))
	var sizes []int
	for range 6 {
		// More than two batches. A commit for each would take too long.
		server.Exec(`WITH ids AS (SELECT sha256(random()::text::bytea) AS id, now() + interval '1 minute' AS expiry FROM generate_series(1, 1200)),
s AS (INSERT INTO upvsauth_sessions SELECT id, repeat('x', 2000)::bytea, expiry FROM ids), l AS (INSERT INTO upvsauth_listings SELECT id, id FROM ids),
o AS (INSERT INTO upvsauth_logouts SELECT id, 0, expiry FROM ids) INSERT INTO upvsauth_used SELECT id, expiry FROM ids`)
		age(time.Hour)
		sizes = append(sizes, server.Count("pg_class, generate_series(1, pg_total_relation_size(oid) / 8192) WHERE relkind = 'r' AND relname LIKE 'upvsauth%'"))
		sweeping := testkit.Must(pgstore.New(pgstore.Config{DB: db, SweepEvery: 20 * time.Millisecond}))
		proc.Eventually(t, "only the live session is left", func() bool {
			return server.Count("upvsauth_sessions")+server.Count("upvsauth_listings")+server.Count("upvsauth_logouts")+server.Count("upvsauth_used") == 2
		})
		testkit.Must(0, sweeping.Close())
		server.Exec("VACUUM") // as autovacuum would
	}
	if t.Log("pages:", sizes); sizes[5] > sizes[2]*5/4 {
		t.Error("the tables and indexes go on growing")
	}
	testkit.Must(store.Get(t.Context(), live))
}

// within runs call with a deadline that only a call which hangs will meet.
func within(t *testing.T, d time.Duration, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	return call(ctx)
}
