package pgstore_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
)

// The tests against a real server are in test/e2e.

func ExampleSchema() {
	first, _, _ := strings.Cut(pgstore.Schema(), ".")
	fmt.Println(pgstore.SchemaVersion(), first)
	// Output: 1 -- Version 1 of the tables of upvsauth's pgstore
}

func TestConfigNamesEveryFault(t *testing.T) {
	_, err := pgstore.New(pgstore.Config{SweepEvery: -1, EncryptionKeys: [][]byte{make([]byte, 32), []byte("a 16-byte secret")}})
	testkit.WantError(t, err, "DB is missing", "SweepEvery is negative", "pgstore: EncryptionKeys[1] has 16 bytes")
	testkit.WantNoText(t, err.Error(), "[0]", "secret")
}

// refusing counts the connections that it refuses.
type refusing struct{ tries chan struct{} }

func (r refusing) Connect(context.Context) (driver.Conn, error) {
	r.tries <- struct{}{}
	return nil, errors.New("refused")
}

func (refusing) Driver() driver.Driver { return nil }

func TestOnlyTheSweepConnectsUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log testkit.Log
		server := refusing{make(chan struct{}, 100)}
		db := sql.OpenDB(server)
		defer func() { _ = db.Close() }()
		store := testkit.Must(pgstore.New(pgstore.Config{DB: db, Logger: log.Logger()}))
		triesAfter := func(d time.Duration) int { <-time.After(d); return len(server.tries) }
		if early, later := triesAfter(59*time.Second), triesAfter(2*time.Second); early != 0 || later != 1 {
			t.Errorf("%d connections in the first minute, and %d after it", early, later)
		}
		testkit.WantText(t, log.Take(), "expired rows cannot be removed", "refused")
		if testkit.Must(0, store.Close()); triesAfter(time.Hour) != 1 {
			t.Error("the sweeping goes on after Close")
		}
		_, err := store.Get(t.Context(), websso.Key{})
		testkit.WantError(t, err, "refused") // and not "database is closed"
	})
}
