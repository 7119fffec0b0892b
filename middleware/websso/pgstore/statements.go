package pgstore

import (
	"bytes"
	"slices"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

const keySize = len(websso.Key{})

// joinKeys concatenates keys into one bytea parameter, because drivers differ in how they pass
// arrays.
func joinKeys(keys []websso.Key) []byte {
	all := make([]byte, 0, len(keys)*keySize)
	for _, key := range keys {
		all = append(all, key[:]...)
	}
	return all
}

// inLockOrder returns a sorted copy of keys. Transactions that take their locks in the same order
// cannot deadlock.
func inLockOrder(keys []websso.Key) []websso.Key {
	return slices.SortedFunc(slices.Values(keys), func(a, b websso.Key) int { return bytes.Compare(a[:], b[:]) })
}

// splitKeys is the inverse of joinKeys.
func splitKeys(all []byte) (keys []websso.Key) {
	for key := range slices.Chunk(all, keySize) {
		keys = append(keys, websso.Key(key))
	}
	return keys
}

// These are parts of the statements.
const (
	// eachKey turns $1, a result of joinKeys, into one row for each key.
	eachKey   = `(SELECT substring($1::bytea FROM n FOR 32) AS key FROM generate_series(1, length($1::bytea), 32) n) keys`
	lockClass = `1970304627` // "upvs", which keeps our advisory locks apart from the service's
	// lockOfKey is the argument list of a key's advisory lock, made from its first four bytes.
	lockOfKey = `(` + lockClass + `, ('x' || encode(substring(key FOR 4), 'hex'))::bit(32)::int)`
	expiry    = `now() + $3::bigint * interval '1 millisecond'`
	// isLive hides the expiry index from the planner, which could prefer it to the primary key.
	isLive = `(expires_at > now()) IS TRUE`

	// refusesWrites is true on a standby, and on a primary that has been made read-only for a
	// switchover. It reads the default, because lib/pq's transactions override that with READ WRITE.
	refusesWrites = `(pg_is_in_recovery() OR current_setting('default_transaction_read_only') = 'on')`

	// inHex is always true. It makes its own statement return bytea in the only text format that pgx reads.
	inHex = `(current_setting('bytea_output') = 'hex' OR set_config('bytea_output', 'hex', true) = 'hex')`

	isReadOnly = `current_setting('transaction_read_only') = 'on'`

	// indexWritten ends insertSession and updateSession. It adds an index entry for each logout
	// key, and returns whether the session was written.
	indexWritten = `, listed AS (INSERT INTO upvsauth_listings SELECT key, id FROM written, ` + eachKey + ` ON CONFLICT DO NOTHING)
SELECT EXISTS (SELECT FROM written)`
)

const (
	selectIndex = `SELECT string_agg(id, '') FROM upvsauth_listings WHERE logout_key = $1 AND ` + inHex

	lockKeysShared    = `SELECT pg_advisory_xact_lock_shared` + lockOfKey + ` FROM ` + eachKey
	lockKeysExclusive = `SELECT pg_advisory_xact_lock` + lockOfKey + ` FROM ` + eachKey

	// selectLoggedOut reports whether any logout key in $1 has a live tombstone that is later than
	// $2, the time at which the login was issued.
	selectLoggedOut = `SELECT EXISTS (SELECT FROM upvsauth_logouts
WHERE id = ANY (ARRAY(SELECT key FROM ` + eachKey + `)) AND closed_at > $2 AND ` + isLive + `)`

	// insertSession and updateSession take the logout keys, the session's ID, the TTL in
	// milliseconds and the record.
	insertSession = `WITH written AS (INSERT INTO upvsauth_sessions VALUES ($2, $4, ` + expiry + `)
ON CONFLICT (id) DO UPDATE SET record = excluded.record, expires_at = excluded.expires_at RETURNING id)` + indexWritten
	updateSession = `WITH written AS (UPDATE upvsauth_sessions SET record = $4, expires_at = ` + expiry + `
WHERE id = $2 AND ` + isLive + ` RETURNING id)` + indexWritten

	// deleteSession deletes a session, and always writes a dummy row to upvsauth_used that has
	// already expired. A commit waits for the standby only if it has written something. Without the
	// dummy row, a retry would report success after an earlier attempt had deleted the session on
	// the primary and timed out waiting for the standby.
	deleteSession = `WITH deleted AS (DELETE FROM upvsauth_sessions WHERE id = $1)
INSERT INTO upvsauth_used VALUES (sha256('deleted'::bytea || $1), now()) ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`

	// logOutKey writes the tombstone of the logout key $1, and deletes the sessions in its index.
	// It always writes the tombstone, so a retry also waits for the standby. It locks the sessions
	// in order of ID, so that two logouts with sessions in common cannot deadlock.
	logOutKey = `WITH closed AS (
	INSERT INTO upvsauth_logouts AS old VALUES ($1, $2, ` + expiry + `) ON CONFLICT (id) DO UPDATE SET
	closed_at = greatest(excluded.closed_at, CASE WHEN old.expires_at > now() THEN old.closed_at END),
	expires_at = greatest(excluded.expires_at, old.expires_at))
DELETE FROM upvsauth_sessions WHERE id = ANY (ARRAY(
	SELECT id FROM upvsauth_sessions WHERE id = ANY (ARRAY(SELECT id FROM upvsauth_listings WHERE logout_key = $1)) ORDER BY id FOR UPDATE))`

	// claimOnce inserts a once-only key, or takes over one that has expired. It affects no row if
	// the key is still live, which means a replay.
	claimOnce = `INSERT INTO upvsauth_used AS old VALUES ($1, now() + $2::bigint * interval '1 millisecond')
ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at WHERE old.expires_at <= now()`

	// deleteTrialRows deletes what logOutKey, claimOnce and deleteSession have written for the key $1.
	deleteTrialRows = `WITH tombstone AS (DELETE FROM upvsauth_logouts WHERE id = $1)
DELETE FROM upvsauth_used WHERE id IN ($1, sha256('deleted'::bytea || $1))`
)
