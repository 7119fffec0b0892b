package pgstore

import "context"

// readQueries are the queries that read sessions.
type readQueries struct {
	// one is the quickest read of one live session. It gives NULL or no row in every unusual case,
	// such as a standby. The batch query then tells which case it is.
	one string
	// batch gives a row for each key: its live record or NULL, and whether the server refuses writes.
	batch string
}

// newReadQueries takes a function that returns the FROM and WHERE clauses for one live session.
func newReadQueries(fromSession func(id string) string) *readQueries {
	return &readQueries{
		one: `SELECT CASE WHEN NOT ` + isReadOnly + ` AND current_setting('bytea_output') = 'hex' THEN record END` +
			fromSession(`$1::bytea`),
		// The innermost subquery hides the number of IDs from the planner, which would otherwise plan each call anew.
		batch: `SELECT (SELECT record` + fromSession(`key`) + `), ` + isReadOnly + `
FROM (SELECT n, substring($1::bytea FROM n FOR 32) AS key FROM generate_series(1, (SELECT length($1::bytea)), 32) n) keys
WHERE ` + inHex + ` ORDER BY n`,
	}
}

// plainReads suit a driver that does not prepare statements. The server then plans each read anew,
// so what counts is that the query is quick to plan.
var plainReads = newReadQueries(func(id string) string {
	return ` FROM upvsauth_sessions WHERE id = ` + id + ` AND ` + isLive
})

// indexedReads always use the primary key, so they suit a driver that prepares statements.
//
// For a plain read the planner scans a small table, and a prepared statement keeps that plan when the
// table grows. A read has no transaction whose settings could forbid the scan. So these queries ask for
// the first of a thousand copies in order of ID. The plan that starts soonest then wins, which is always
// the primary key's. The condition is "= ANY", because after "=" the planner would drop the order as needless.
var indexedReads = newReadQueries(func(id string) string {
	return ` FROM upvsauth_sessions, (SELECT generate_series(1, 1000)) copies WHERE id = ANY (ARRAY[` + id + `]) AND ` +
		isLive + ` ORDER BY id LIMIT 1`
})

// selectIsPrepared reports whether the driver has prepared this very query. It takes a parameter as
// a read does, because drivers treat a query without one differently.
const selectIsPrepared = `SELECT EXISTS (SELECT FROM pg_prepared_statements WHERE statement = current_query() AND $1::boolean)`

// chooseQueries returns the queries that suit the pool's driver. Only the first call asks the server.
func (d *database) chooseQueries(ctx context.Context, db querier) (*readQueries, error) {
	if queries := d.queries.Load(); queries != nil {
		return queries, nil
	}
	var isPrepared bool
	if err := db.QueryRowContext(ctx, selectIsPrepared, true).Scan(&isPrepared); err != nil {
		return nil, err
	}
	queries := plainReads
	if isPrepared {
		queries = indexedReads
	}
	d.queries.Store(queries)
	return queries, nil
}
