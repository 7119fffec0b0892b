package pgstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Ready returns an error unless the database would serve a session. It runs the statements of a
// login, an extension, a read and a logout for a trial session, and waits for the standbys. It leaves
// no row behind. [websso.SSO.Ready] calls it.
func (s *Store) Ready(ctx context.Context) error {
	if err := s.checkTables(ctx); err != nil {
		return err
	}
	if err := s.db.write(ctx, s.db.trySession); err != nil {
		return fmt.Errorf("a trial write failed: %w", err)
	}
	return nil
}

// trySession uses one random key as the session's ID, its logout key and its once-only key.
func (d *database) trySession(ctx context.Context, tx *sql.Tx) error {
	key := randomKey()
	record := append([]byte("\x00\\\xff"), key[:]...) // bytes that a wrong encoding would change
	entry := websso.Entry{LogoutKeys: []websso.Key{key}, TTL: time.Minute}
	if _, err := tx.ExecContext(ctx, claimOnce, key[:], 0); err != nil {
		return err
	}
	if _, err := storeSession(ctx, tx, insertSession, key, entry, record); err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, updateSession, key[:], key[:], entry.TTL.Milliseconds(), record); err != nil {
		return err
	}
	queries, err := d.chooseQueries(ctx, tx)
	if err != nil {
		return err
	}
	values := make([]sql.NullString, 1)
	if err := selectRecords(ctx, tx, queries, []websso.Key{key}, values); err != nil {
		return err
	}
	listed, err := selectKeys(ctx, tx, selectIndex, key[:])
	if err != nil {
		return err
	}
	if values[0].String != string(record) || !slices.Equal(listed, entry.LogoutKeys) {
		return errors.New("the database does not return the session that it was given")
	}
	if err := logOut(ctx, tx, key, time.Now(), 0); err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, deleteSession, key[:]); err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, deleteTrialRows, key[:])
	return err
}
