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

// selectRecords returns the record of each ID, or NULL.
func (d *database) selectRecords(ctx context.Context, ids ...websso.Key) ([]sql.NullString, error) {
	keys := joinKeys(ids)
	statement := selectSessions
	if len(ids) == 1 {
		statement = selectSession
	}
	values := make([]sql.NullString, len(ids))
	return values, d.run(ctx, func() error {
		rows, err := d.QueryContext(ctx, statement, keys)
		if err != nil {
			return err
		}
		defer func() { _ = rows.Close() }()
		var standby bool
		for i := range values {
			if !rows.Next() {
				return cmp.Or(rows.Err(), errors.New("the database has returned too few rows"))
			}
			if err := rows.Scan(&values[i], &standby); err != nil {
				return err
			}
			if standby { // a standby may still have a session that has been logged out
				return errStandby
			}
		}
		return rows.Close()
	})
}
