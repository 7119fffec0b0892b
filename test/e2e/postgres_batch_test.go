package e2e

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// The records are not encrypted, or one that went to the wrong reader would not open.
func TestReadsShareAQueryAndGetTheirOwnRows(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), startDatabase(t, "shared_preload_libraries = 'pg_stat_statements'")
	server.Exec("CREATE EXTENSION pg_stat_statements")
	writer, records := newPGStore(t, proc.OpenDB(t, "pgx", server.URL)), map[websso.Key][]byte{}
	for i := range 30 {
		id, entry := randomKey(), releasedEntry(3*time.Hour)
		record := bytes.Replace(testkit.Must(entry.Session.MarshalBinary()), []byte(`"issuer":"`), fmt.Appendf(nil, `"issuer":"%d`, i), 1)
		testkit.Must(0, entry.Session.UnmarshalBinary(record))
		switch records[id] = nil; i % 3 {
		case 0:
			continue
		case 1:
			entry.TTL = time.Hour
		default:
			records[id] = record
		}
		testkit.Must(0, writer.Put(ctx, id, entry))
	}
	ageRows(t, server)(2 * time.Hour)

	eachConnection(t, server, func(t *testing.T, open func() *sql.DB) {
		store := newPGStore(t, open())
		count := func(column string) int {
			return server.Count("pg_stat_statements, generate_series(1, " + column + ") WHERE userid = 'app'::regrole AND query LIKE '%upvsauth_sessions%'")
		}
		// A batch that fails or is late is read again, which would hide a fault in its statement.
		proc.Eventually(t, "reads share queries, and no row is read twice", func() bool {
			server.Exec("SELECT pg_stat_statements_reset()")
			var reads sync.WaitGroup
			for id, want := range records {
				reads.Go(func() {
					session, err := store.Get(ctx, id)
					if want == nil && !errors.Is(err, websso.ErrNoSession) || want != nil && (err != nil || !bytes.Equal(testkit.Must(session.MarshalBinary()), want)) {
						t.Errorf("a read has not got its own answer: %v", err)
					}
				})
			}
			reads.Wait()
			return t.Failed() || count("calls") < len(records) && count("rows") == len(records)
		})
	})
}
