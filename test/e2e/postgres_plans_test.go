package e2e

import (
	"database/sql"
	"errors"
	"fmt"
	"path"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// startCountingDatabase counts the pages that statements touch, and never analyses a table by itself.
func startCountingDatabase(t *testing.T) *proc.Postgres {
	server := startDatabase(t, "autovacuum = off", "shared_preload_libraries = 'pg_stat_statements'")
	server.Exec("CREATE EXTENSION pg_stat_statements")
	return server
}

// pagesTouched returns how many pages the role app touches during work.
func pagesTouched(server *proc.Postgres, work func()) int {
	server.Exec("SELECT pg_stat_statements_reset()")
	work()
	return server.Count("pg_stat_statements, generate_series(1, shared_blks_hit + shared_blks_read) WHERE userid = 'app'::regrole")
}

// queriesSent returns how many queries that contain part the role app has sent since the last reset.
func queriesSent(server *proc.Postgres, part string) int {
	return server.Count("pg_stat_statements, generate_series(1, calls) WHERE userid = 'app'::regrole AND query LIKE '%" + part + "%'")
}

// addRows adds rows to every table.
func addRows(server *proc.Postgres, rows int, ttl string) {
	server.Exec(fmt.Sprintf(`WITH ids AS (SELECT sha256(random()::text::bytea) AS id, now() + interval '%s' AS expiry FROM generate_series(1, %d)),
s AS (INSERT INTO upvsauth_sessions SELECT id, id, expiry FROM ids), l AS (INSERT INTO upvsauth_listings SELECT id, id FROM ids),
o AS (INSERT INTO upvsauth_logouts SELECT id, 0, expiry FROM ids) INSERT INTO upvsauth_used SELECT id, expiry FROM ids`, ttl, rows))
}

func TestPlansForSmallTablesSuitLargeOnes(t *testing.T) {
	t.Parallel()
	server := startCountingDatabase(t)
	server.Exec("ALTER ROLE app SET plan_cache_mode = force_generic_plan") // as after a statement's fifth use
	for _, rows := range []int{0, 3} {
		db := proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port))
		db.SetMaxOpenConns(1)
		ctx, store := t.Context(), newPGStore(t, db)
		useAll := func() {
			var reads sync.WaitGroup
			for range 5 { // one alone, and then a batch
				reads.Go(func() { _, _ = store.Get(ctx, randomKey()) })
			}
			reads.Wait()
			id, index := randomKey(), randomKey()
			testkit.Must(store.Listed(ctx, index))
			entry := releasedEntry(time.Hour, index)
			testkit.Must(0, errors.Join(store.Put(ctx, id, entry), store.Update(ctx, id, entry), store.Logout(ctx, index, time.Now(), time.Minute), store.Delete(ctx, id), store.Ready(ctx)))
		}
		server.Exec("TRUNCATE upvsauth_sessions, upvsauth_logouts, upvsauth_used CASCADE")
		addRows(server, rows, "1 hour")
		server.Exec("VACUUM ANALYZE")
		useAll()
		small := pagesTouched(server, useAll)
		addRows(server, 50_000, "1 hour")
		large := pagesTouched(server, useAll)
		if t.Logf("%d pages with %d rows, and %d with 50,000 more", small, rows, large); large > small+400 { // one scan is over 400
			t.Error("a statement scans a table or an index")
		}
	}
}

// The query that forces the use of the index is slow to plan. So the store should send it only if the
// driver prepares statements.
func TestOnlyPreparedReadsForceTheIndex(t *testing.T) {
	t.Parallel()
	server := startCountingDatabase(t)
	eachConnection(t, server, func(t *testing.T, open func() *sql.DB) {
		store, id := newPGStore(t, open()), randomKey()
		testkit.Must(0, store.Put(t.Context(), id, releasedEntry(time.Hour, randomKey())))
		server.Exec("SELECT pg_stat_statements_reset()")
		for range 3 {
			testkit.Must(store.Get(t.Context(), id))
		}
		want := 0
		if path.Base(t.Name()) == "pgx" { // the others prepare nothing
			want = 3
		}
		if got := queriesSent(server, "ORDER BY id LIMIT"); got != want {
			t.Errorf("%d reads force the index, want %d", got, want)
		}
		if got := queriesSent(server, "pg_prepared_statements"); got != 1 {
			t.Errorf("the store asked %d times whether its statements are prepared, want once", got)
		}
	})
}

func TestSweepingDuringADumpCostsInLineWithItsRows(t *testing.T) {
	t.Parallel()
	server := startCountingDatabase(t)
	perRow := func(rows int) float64 {
		server.Exec("TRUNCATE upvsauth_used; INSERT INTO upvsauth_used SELECT sha256(n::text::bytea), now() + interval '1 hour' FROM generate_series(1, 3) n; ANALYZE")
		server.Exec(fmt.Sprintf("INSERT INTO upvsauth_used SELECT sha256(random()::text::bytea), now() - random() * interval '1 hour' FROM generate_series(1, %d)", rows))
		dump := testkit.Must(proc.OpenDB(t, "pgx", server.URL).BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead}))
		defer func() { _ = dump.Rollback() }()
		testkit.Must(dump.ExecContext(t.Context(), "SELECT 1")) // takes a snapshot, as pg_dump does
		return float64(pagesTouched(server, func() {
			sweeping := testkit.Must(pgstore.New(pgstore.Config{DB: proc.OpenDB(t, "pgx", proc.PostgresURL("app", server.Port)), SweepEvery: time.Second}))
			proc.Eventually(t, "only live rows are left", func() bool { return server.Count("upvsauth_used") == 3 })
			testkit.Must(0, sweeping.Close())
		})) / float64(rows)
	}
	few, many := perRow(4000), perRow(40_000)
	if t.Logf("%.1f pages for each of 4,000 rows, and %.1f for each of 40,000", few, many); many > 2*few {
		t.Error("the cost of a row grows with their number")
	}
}
