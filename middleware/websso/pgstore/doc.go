// Package pgstore keeps websso's sessions in PostgreSQL, for services that run more than one
// instance. It imports no driver, and works with pgx's and lib/pq's.
//
// A write counts once it is on disk, and on the synchronous standbys if the server has any.
// Expiry goes by the database's clock.
//
// The store raises synchronous_commit itself. Expired rows are never returned, and are swept away.
// Leave autovacuum on, so that their room is used again. The tests run on PostgreSQL 15.
//
// # Connecting
//
// Put connect_timeout=1 into the URL, to stay inside a request's two seconds. Behind PgBouncer in
// transaction mode, add default_query_exec_mode=exec for pgx, or binary_parameters=yes for lib/pq.
//
// A standby may not have heard of a logout, so it gives 503 and is not ready, like a database without
// the tables. For a failover, name both hosts:
//
//	postgres://app@/app?host=db1,db2&target_session_attrs=read-write
//
// While a synchronous standby is missing, sessions are served, and logins and logouts get 503.
// Prefer pgx, because lib/pq holds its connections to a primary that has fallen silent until the
// operating system gives them up.
package pgstore
