package pgstore

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Get implements [websso.Store], in one query. If the session does not exist, it may take a second.
//
// Calls that arrive during a query are batched into the next one, for which they wait 2 ms at most.
// The driver sees a batch without any caller's context.
func (s *Store) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	value, err := s.reads.Ask(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case !value.Valid:
		return nil, websso.ErrNoSession
	}
	return s.records.Decode(id, value.String)
}

// Listed implements [websso.Lister].
func (s *Store) Listed(ctx context.Context, logoutKey websso.Key) ([]websso.Key, error) {
	return s.db.readKeys(ctx, selectIndex, logoutKey[:])
}

// readRecords returns the record of each ID, or NULL.
func (d *database) readRecords(ctx context.Context, ids ...websso.Key) ([]sql.NullString, error) {
	values := make([]sql.NullString, len(ids))
	read := func(ctx context.Context, conn *sql.Conn) error {
		queries, err := d.chooseQueries(ctx, conn)
		if err != nil {
			return err
		}
		if len(ids) == 1 {
			if values[0], err = selectLiveRecord(ctx, conn, queries, ids[0][:]); err != nil || values[0].Valid {
				return err
			}
		}
		return selectRecords(ctx, conn, queries, ids, values)
	}
	if d.honoursContext { // saves each request a goroutine; lib/pq would keep waiting for a frozen server
		return values, d.onPrimary(ctx, read)
	}
	return values, d.run(ctx, read)
}

// selectLiveRecord is the fast path for one live session. Its NULL does not mean that the session has
// ended, because the server may be a standby. Only selectRecords can tell.
//
// It calls the driver directly, because database/sql starts a goroutine for each query's rows, which
// would add a tenth to the read's time.
func selectLiveRecord(ctx context.Context, conn *sql.Conn, queries *readQueries, id []byte) (value sql.NullString, err error) {
	err = conn.Raw(func(driverConn any) error {
		queryer, ok := driverConn.(driver.QueryerContext)
		if !ok {
			return driver.ErrSkip
		}
		rows, err := queryer.QueryContext(ctx, queries.one, []driver.NamedValue{{Ordinal: 1, Value: id}})
		if err != nil {
			return err
		}
		row := make([]driver.Value, 1)
		if err := rows.Next(row); err != nil {
			return cmp.Or(rows.Close(), err)
		}
		return cmp.Or(value.Scan(row[0]), rows.Close()) // in this order, because Close may reuse the row's bytes
	})
	if err == io.EOF || errors.Is(err, driver.ErrSkip) { //nolint:errorlint // only a bare EOF means that there is no row
		return sql.NullString{}, nil
	}
	return value, err
}

// selectRecords sets each of values to the record of the ID in the same position.
func selectRecords(ctx context.Context, db querier, queries *readQueries, ids []websso.Key, values []sql.NullString) error {
	rows, err := db.QueryContext(ctx, queries.batch, joinKeys(ids))
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	var readOnly bool
	for i := range values {
		if !rows.Next() {
			return cmp.Or(rows.Err(), errors.New("the database has returned too few rows"))
		}
		if err := rows.Scan(&values[i], &readOnly); err != nil {
			return err
		}
		if readOnly { // such a server may still have a session that has been logged out
			return errNotPrimary
		}
	}
	return rows.Close()
}

// readKeys is selectKeys in a transaction, whose settings check the server and keep the plan on an index.
func (d *database) readKeys(ctx context.Context, statement string, args ...any) ([]websso.Key, error) {
	var keys []websso.Key
	err := d.run(ctx, func(ctx context.Context, conn *sql.Conn) error {
		_, err := transact(ctx, conn, func(ctx context.Context, tx *sql.Tx) (err error) {
			keys, err = selectKeys(ctx, tx, statement, args...)
			return err
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	return keys, nil
}

// selectKeys runs a statement that returns concatenated keys.
func selectKeys(ctx context.Context, tx *sql.Tx, statement string, args ...any) ([]websso.Key, error) {
	var all []byte
	if err := tx.QueryRowContext(ctx, statement, args...).Scan(&all); err != nil {
		return nil, err
	}
	if len(all)%keySize != 0 {
		return nil, fmt.Errorf("a table holds an ID that does not have %d bytes", keySize)
	}
	return splitKeys(all), nil
}
