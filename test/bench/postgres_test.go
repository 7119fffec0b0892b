package bench

import (
	"context"
	"database/sql"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const activePeople = 2000

// spread puts rows of the same size after each session, so that no two of the active ones are neighbours.
type spread struct {
	websso.Store
	db   *sql.DB
	rows int
}

func (s spread) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	testkit.Must(0, s.Store.Put(ctx, id, entry))
	_, err := s.db.ExecContext(ctx, `INSERT INTO upvsauth_sessions SELECT sha256(id || int4send(n)), record, expires_at
FROM upvsauth_sessions, generate_series(1, $2::int) n WHERE id = $1`, id[:], s.rows)
	return err
}

// inPostgres returns the active people among so many sessions. The parameters are added to the database's URL.
func inPostgres(b *testing.B, sessions int, parameters string) (crowd, *sql.DB) {
	server := proc.StartPostgres(b, "full_page_writes = off", "autovacuum = off")
	db := proc.OpenDB(b, "pgx", server.URL+parameters)
	store := testkit.Must(pgstore.New(pgstore.Config{DB: db, EncryptionKeys: [][]byte{make([]byte, 32)}}))
	b.Cleanup(func() { _ = store.Close() })
	testkit.Must(0, store.Migrate(b.Context()))
	people := newCrowd(b, spread{store, db, sessions/activePeople - 1}, activePeople)
	people.config.Store = store
	server.Exec("ANALYZE; CHECKPOINT")
	if got := server.Count("upvsauth_sessions"); got != sessions {
		b.Fatal("there are", got, "sessions")
	}
	return people, db
}

// selectRow has a context that can end, as any request's query has.
func selectRow(ctx context.Context, db *sql.DB, id websso.Key) error {
	var record []byte
	return db.QueryRowContext(ctx, `SELECT record FROM upvsauth_sessions WHERE id = $1`, id[:]).Scan(&record)
}

func BenchmarkSessionsInPostgres(b *testing.B) {
	atMost("against a bare SELECT", compareWithSELECT(b, "on loopback", ""), 1.2)
}

// BenchmarkUnpreparedInPostgres reads as the gateway does by default, and as anyone does through
// PgBouncer. The server then plans each statement anew.
func BenchmarkUnpreparedInPostgres(b *testing.B) {
	timeNoWorse("against a bare SELECT", compareWithSELECT(b, "unprepared", "&default_query_exec_mode=exec"), 1.5)
}

func compareWithSELECT(b *testing.B, title, parameters string) (ratio float64) {
	people, db := inPostgres(b, 100_000, parameters)
	floor := &subject{name: "a bare SELECT of the row", prepare: func() func(int) {
		return func(n int) { testkit.Must(0, selectRow(b.Context(), db, people.ids[n%len(people.ids)])) }
	}}
	known := people.subject(b, "upvsauth, encrypted")
	measure(floor, known)
	table("2,000 of 100,000 sessions in PostgreSQL, "+title, floor, known)
	return known.against(floor)
}

func BenchmarkPostgresOverHTTP(b *testing.B) {
	people, db := inPostgres(b, 100_000, "")
	bare := people.bareRead(b, "a handler that makes one bare SELECT", func(ctx context.Context, id websso.Key) error { return selectRow(ctx, db, id) })
	ours := people.load(b, "upvsauth, sessions in PostgreSQL")
	runLoads(b, "Over HTTP, with 2,000 sessions in PostgreSQL", bare, ours)
	atLeast("against one bare query", ours.against(bare), 0.95)
}

func BenchmarkAMillionSessionsInPostgres(b *testing.B) {
	few, _ := inPostgres(b, 100_000, "")
	many, _ := inPostgres(b, 1_000_000, "")
	small, large := few.subject(b, "100,000"), many.subject(b, "1,000,000")
	measure(small, large)
	table("Sessions in PostgreSQL", small, large)
	atMost("ten times the sessions", large.against(small), 1.2)
}
