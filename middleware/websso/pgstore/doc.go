// Package pgstore keeps websso's sessions in PostgreSQL, for services that run more than one
// instance. It imports no driver, and works with pgx's and lib/pq's.
//
// A write counts once it is on disk, and on the synchronous standbys if the server has any.
// Expiry goes by the database's clock.
//
// The store raises synchronous_commit itself. Expired rows are never returned, and a background
// sweep deletes them. Leave autovacuum on, so that their disk space is reused. The tests run on
// PostgreSQL 15.
//
// # What is stored
//
//   - upvsauth_sessions holds the encoded sessions, and websso's auxiliary records.
//   - upvsauth_listings is the index by which a logout finds sessions. It has a row for each logout
//     key of each session.
//   - upvsauth_logouts holds logout tombstones. A tombstone refuses a login that was issued before
//     the logout and arrives after it.
//   - upvsauth_used holds once-only keys, which refuse the replay of a message.
//
// # Connecting
//
// Put connect_timeout=1 into the URL, to stay inside a request's two seconds.
//
// A standby or a read-only server may not know of a logout, so the store drops each connection to
// one, and connects again. Until it finds the primary, requests get 503 and [Store.Ready] fails.
// docs/stores.md has the recipes for failovers, switchovers and PgBouncer.
package pgstore
