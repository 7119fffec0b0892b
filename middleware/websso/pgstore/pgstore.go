package pgstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"log/slog"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/records"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Config configures a [Store]. Only DB is required.
type Config struct {
	// DB must connect to the primary, and is never closed by the store. Give the store a pool of its
	// own, so that the service's slow queries cannot delay sessions. Limit the pool's size before
	// calling [New]: writes use at most half of the connections, and at most eight, so that they
	// cannot block reads.
	DB *sql.DB
	// EncryptionKeys are 32 random bytes each. The first encrypts records, and all decrypt. With
	// keys, a record that is not encrypted is refused. Without keys, whoever can read the
	// database or its backups can read birth numbers.
	EncryptionKeys [][]byte
	// SweepEvery is how often expired rows are removed. The default is a minute.
	SweepEvery time.Duration
	// Logger gets a warning when a sweep fails. The default is [slog.Default].
	Logger *slog.Logger
}

// Store is a [websso.Store] and a [websso.Lister]. It is safe for concurrent use.
type Store struct {
	db      *database
	records *records.Codec
	reads   *records.BatchReader[websso.Key, sql.NullString]

	stopSweeping func()
}

// New returns a Store, or an error that names every fault in config. It touches no network.
// The tables come from [Store.Migrate], or from [Schema].
func New(config Config) (*Store, error) {
	codec, errs := records.New("pgstore", config.EncryptionKeys)
	if config.DB == nil {
		errs = append(errs, errors.New("pgstore: DB is missing"))
	}
	if config.SweepEvery < 0 {
		errs = append(errs, errors.New("pgstore: SweepEvery is negative"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	db := newDatabase(config.DB)
	stopSweeping := startSweeping(db, cmp.Or(config.SweepEvery, time.Minute), cmp.Or(config.Logger, slog.Default()))
	return &Store{db: db, records: codec, reads: records.NewBatchReader(db.readRecords), stopSweeping: stopSweeping}, nil
}

// Close stops the sweeping, and leaves the database open.
func (s *Store) Close() error {
	s.stopSweeping()
	return nil
}

// Put implements [websso.Store].
func (s *Store) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.writeSession(ctx, insertSession, id, entry)
}

// Update implements [websso.Store].
func (s *Store) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.writeSession(ctx, updateSession, id, entry)
}

func (s *Store) writeSession(ctx context.Context, statement string, id websso.Key, entry websso.Entry) error {
	value, err := s.records.Encode(id, entry.Session)
	if err != nil {
		return err
	}
	var result writeResult
	err = s.db.write(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		result, err = storeSession(ctx, tx, statement, id, entry, value)
		return err
	})
	switch {
	case err != nil:
		return err
	case result.loggedOut:
		return websso.ErrLoggedOut
	case !result.written:
		return websso.ErrNoSession
	}
	return nil
}

type writeResult struct{ loggedOut, written bool }

// storeSession stores value and the session's index entries with statement, which is insertSession
// or updateSession.
//
// It holds a shared advisory lock on each logout key until tx commits, and logOut takes the same
// lock exclusively. So either storeSession sees the logout's tombstone, or the logout sees the
// session's index entry.
func storeSession(ctx context.Context, tx *sql.Tx, statement string, id websso.Key, entry websso.Entry, value []byte) (result writeResult, err error) {
	keys := joinKeys(inLockOrder(entry.LogoutKeys))
	if len(keys) > 0 {
		if _, err := tx.ExecContext(ctx, lockKeysShared, keys); err != nil {
			return result, err
		}
		if err := tx.QueryRowContext(ctx, selectLoggedOut, keys, entry.Issued.UnixMilli()).Scan(&result.loggedOut); err != nil {
			return result, err
		}
	}
	if result.loggedOut {
		_, err = tx.ExecContext(ctx, deleteSession, id[:])
		return result, err
	}
	err = tx.QueryRowContext(ctx, statement, keys, id[:], entry.TTL.Milliseconds(), value).Scan(&result.written)
	return result, err
}

// Delete implements [websso.Store].
func (s *Store) Delete(ctx context.Context, id websso.Key) error {
	return s.db.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, deleteSession, id[:])
		return err
	})
}

// Logout implements [websso.Store].
func (s *Store) Logout(ctx context.Context, logoutKey websso.Key, at time.Time, ttl time.Duration) error {
	return s.db.write(ctx, func(ctx context.Context, tx *sql.Tx) error { return logOut(ctx, tx, logoutKey, at, ttl) })
}

func logOut(ctx context.Context, tx *sql.Tx, logoutKey websso.Key, at time.Time, ttl time.Duration) error {
	if _, err := tx.ExecContext(ctx, lockKeysExclusive, logoutKey[:]); err != nil {
		return err
	}
	_, err := tx.ExecContext(ctx, logOutKey, logoutKey[:], at.UnixMilli(), ttl.Milliseconds())
	return err
}

// UseOnce implements [websso.Store].
func (s *Store) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (bool, error) {
	var claimed int64
	err := s.db.write(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		claimed, err = rowsAffected(tx.ExecContext(ctx, claimOnce, key[:], ttl.Milliseconds()))
		return err
	})
	return err == nil && claimed == 1, err
}
