package pgstore

import (
	"bytes"
	"slices"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Drivers do not agree on arrays, so several keys travel as one value.
const keySize = len(websso.Key{})

func joined(keys []websso.Key) []byte {
	all := make([]byte, 0, len(keys)*keySize)
	for _, key := range keys {
		all = append(all, key[:]...)
	}
	return all
}

// inLockOrder sorts a copy, because locks that are taken in one order cannot deadlock.
func inLockOrder(keys []websso.Key) []websso.Key {
	return slices.SortedFunc(slices.Values(keys), func(a, b websso.Key) int { return bytes.Compare(a[:], b[:]) })
}

func split(all []byte) (keys []websso.Key) {
	for key := range slices.Chunk(all, keySize) {
		keys = append(keys, websso.Key(key))
	}
	return keys
}

// These are parts of the statements.
const (
	eachKey   = `(SELECT substring($1::bytea FROM n FOR 32) AS key FROM generate_series(1, length($1::bytea), 32) n) keys`
	lockClass = `1970304627` // "upvs", which keeps our advisory locks apart from the service's
	lockOfKey = `(` + lockClass + `, ('x' || encode(substring(key FOR 4), 'hex'))::bit(32)::int)`
	expiry    = `now() + $3::bigint * interval '1 millisecond'`

	listWritten = `, listed AS (INSERT INTO upvsauth_listings SELECT key, id FROM written, ` + eachKey + ` ON CONFLICT DO NOTHING)
SELECT EXISTS (SELECT FROM written)`
)

const (
	selectSession = `SELECT (SELECT record FROM upvsauth_sessions WHERE id = $1 AND expires_at > now()), pg_is_in_recovery()`

	// The subquery hides the number of IDs from the planner, which would otherwise plan each call anew.
	selectSessions = `SELECT (SELECT record FROM upvsauth_sessions WHERE id = substring($1::bytea FROM n FOR 32) AND expires_at > now()),
pg_is_in_recovery() FROM generate_series(1, (SELECT length($1::bytea)), 32) n ORDER BY n`

	selectListed = `SELECT string_agg(id, '') FROM upvsauth_listings WHERE logout_key = $1`

	shareKeys = `SELECT pg_advisory_xact_lock_shared` + lockOfKey + ` FROM ` + eachKey
	lockKeys  = `SELECT pg_advisory_xact_lock` + lockOfKey + ` FROM ` + eachKey

	selectClosed = `SELECT EXISTS (SELECT FROM upvsauth_logouts
WHERE id = ANY (ARRAY(SELECT key FROM ` + eachKey + `)) AND closed_at > $2 AND expires_at > now())`

	// These two take the logout keys, the ID, the ttl and the record.
	insertSession = `WITH written AS (INSERT INTO upvsauth_sessions VALUES ($2, $4, ` + expiry + `)
ON CONFLICT (id) DO UPDATE SET record = excluded.record, expires_at = excluded.expires_at RETURNING id)` + listWritten
	updateSession = `WITH written AS (UPDATE upvsauth_sessions SET record = $4, expires_at = ` + expiry + `
WHERE id = $2 AND expires_at > now() RETURNING id)` + listWritten

	// A commit waits for the standby only if it has written something. An earlier try may have
	// deleted the row and then given up its wait, so this always writes a mark, which has expired.
	deleteSession = `WITH deleted AS (DELETE FROM upvsauth_sessions WHERE id = $1)
INSERT INTO upvsauth_used VALUES (sha256('deleted'::bytea || $1), now()) ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`

	// This always writes too. It locks the sessions in order, because another logout may want some of them.
	closeKey = `WITH closed AS (
	INSERT INTO upvsauth_logouts AS old VALUES ($1, $2, ` + expiry + `) ON CONFLICT (id) DO UPDATE SET
	closed_at = greatest(excluded.closed_at, CASE WHEN old.expires_at > now() THEN old.closed_at END),
	expires_at = greatest(excluded.expires_at, old.expires_at))
DELETE FROM upvsauth_sessions WHERE id = ANY (ARRAY(
	SELECT id FROM upvsauth_sessions WHERE id = ANY (ARRAY(SELECT id FROM upvsauth_listings WHERE logout_key = $1)) ORDER BY id FOR UPDATE))`

	markUsed = `INSERT INTO upvsauth_used AS old VALUES ($1, now() + $2::bigint * interval '1 millisecond')
ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at WHERE old.expires_at <= now()`
)
