// Package redisstore keeps websso's sessions in Redis, for services that run
// more than one instance. It works on a single server, Sentinel and Cluster.
//
// Do not read from replicas. A stale read or a lost write undoes a logout, and a lost once-only
// key allows a replay. docs/stores.md says what each set-up of Redis promises.
//
// # What is stored
//
//   - A record is an encoded session. websso also stores auxiliary records, which are not
//     sessions and are in no index.
//   - An index is a Redis set of the IDs of the sessions that have one logout key. A logout finds
//     its sessions there.
//   - A logout tombstone holds the time of the latest logout of one logout key. It refuses a login
//     that was issued before that logout and arrives after it.
//   - A once-only key says that a SAML message has been used, so that a replay is refused.
//
// Each request reads from Redis, so a logout on one instance holds on all at their next request.
// An instance caches the index keys of up to 25,000 sessions, so that it can read a record and check
// its indexes in one round trip. It also caches a decoded record for up to a minute, and uses that
// copy only if Redis answers with the same bytes. If the client has a client-side cache, the store's
// reads bypass it.
//
// # Failovers
//
// Behind Sentinel, min-replicas-to-write stops the old master from taking writes once its replica
// has been promoted, as in a planned failover. [Config.Replicas] makes each write wait for the
// replica, which may lag when the master crashes. Waiting writes use at most half of the client's
// PoolSize, which leaves connections free to read sessions.
//
// Only Sentinel with exactly one replica keeps every logout through a failover. With a second
// replica, the old master accepts writes during SENTINEL FAILOVER that are then lost, so shut the
// master down instead of using that command. On a Cluster, Replicas does not work, and a crash
// loses the writes that the replica had not yet received.
//
// Behind Sentinel, give the client the timeouts in docs/stores.md. go-redis asks its Sentinel for the
// master's address within DialTimeout, and tries the others only if that question fails before then.
// With the defaults it does not, so a Sentinel that stops answering together with its master can block
// the client for minutes. The gateway sets these timeouts itself.
//
// On a Cluster, reading a session needs every master that holds its record or one of its indexes.
// When a master stops answering, the store reloads the slot map four times a second, and serves
// those sessions again once it has found the new master.
//
// # Eviction
//
// Most hosted Redis evicts keys when it is full. Under every maxmemory-policy, eviction can end a
// session early, but cannot undo a logout. A logout finds sessions through indexes, so each read
// checks that the session is still in all of its indexes. If an index entry is missing, the session
// counts as ended, and the log says that the store has lost data. A wrapper around the store keeps
// that check only if it passes the context and the keys on unchanged.
//
// Only noeviction also protects once-only keys and logout tombstones. If those are evicted, a SAML
// message or a DPoP proof can be replayed, and a login that arrives after its own logout succeeds.
//
// # Outages
//
// A request that needs Redis gets 503, never 401. A Redis at its maxmemory refuses logins, but serves
// sessions and accepts logouts, whether the service or the IdP starts them: their tombstones and
// auxiliary records are small, and are written past the limit. A single server without Replicas
// also extends sessions when it is full. If a reply is lost, the client sends the command again,
// which is safe.
//
// [Store.Ready] fails if Redis is a read-only replica, is full, lacks its replica or forbids a
// command that a login or a logout needs. All instances then fail together, so use Ready for
// alerts, and not as a load balancer's health check.
//
// # The Redis user
//
// Of the commands that docs/stores.md grants, only Replicas needs wait, and only a Cluster needs
// cluster|slots, command and asking. Add +select for a database other than 0. A user
// without sismember works too: after one refusal, the store checks indexes with a slower script.
package redisstore
