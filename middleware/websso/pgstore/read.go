package pgstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Get implements [websso.Store], in one query.
//
// Calls that arrive during a query share the next one, for which they wait 2 ms at most. The driver
// sees it without any caller's context.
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

// selectRecords returns the record of each ID, or NULL.
func (d *database) selectRecords(ctx context.Context, ids ...websso.Key) ([]sql.NullString, error) {
	statement, keys := selectSessions, joined(ids)
	if len(ids) == 1 {
		statement = selectSession
	}
	values := make([]sql.NullString, len(ids))
	return values, d.read(ctx, func() error {
		rows, err := d.QueryContext(ctx, statement, keys)
		if err != nil {
			return err
		}
		defer func() { _ = rows.Close() }()
		var standby bool
		for i := range values {
			if !rows.Next() {
				return cmp.Or(rows.Err(), errors.New("the database has returned too few rows"))
			} else if err := rows.Scan(&values[i], &standby); err != nil {
				return err
			} else if standby { // it may not have heard of a logout yet
				return errStandby
			}
		}
		return rows.Close()
	})
}
