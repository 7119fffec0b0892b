// Package redisstore keeps websso's sessions in Redis, for services that run
// more than one instance. It works on a single server, Sentinel and Cluster.
//
// Do not read from replicas. A stale read or a lost write undoes a logout, and a lost mark
// allows a replay. docs/stores.md says what each set-up of Redis promises.
//
// Each request asks Redis, so a logout on one instance holds on all at their next request. An
// instance remembers where up to 25,000 sessions lie, to read those in one round trip. It also keeps
// a decoded record for up to a minute, and uses it only if Redis answers with the same bytes.
//
// # Failovers
//
// Behind Sentinel, min-replicas-to-write stops the old master from taking writes once its replica
// has been promoted, as in a planned failover. [Config.Replicas] makes each write wait for the
// replica, which may lag when the master crashes. Writes that wait take at most half of the client's
// PoolSize, so sessions are still read.
//
// No other layout keeps every logout. With a second replica, the old master takes writes during
// SENTINEL FAILOVER that are then lost, so shut it down instead. On a Cluster, Replicas does not
// work, and a crash loses what a replica had yet to receive.
//
// Behind Sentinel, set the client's DialTimeout to one second and its ReadTimeout to two, or keep the
// Sentinels off the servers' machines. With the defaults, a Sentinel that falls silent with its
// master holds the client for several of its timeouts. The gateway sets both itself.
//
// On a Cluster, a session needs every master that holds its record or one of its sets. When a master
// stops answering, the store looks for its successor four times a second, and serves again once
// it has found it.
//
// # Eviction
//
// Most hosted Redis evicts keys when it is full. Under every maxmemory-policy, that can end a session
// early, but cannot undo a logout. A logout finds sessions through sets, so each read checks that
// the session is still in its sets. If it is not, it has ended, and the log says that the store has
// lost data. A wrapper around the store keeps that check only if it passes the context and the keys
// on unchanged.
//
// Only noeviction also keeps the marks that refuse a second use of a SAML message or a DPoP proof,
// and a login that its logout has overtaken.
//
// # Outages
//
// A request that needs Redis gets 503, never 401. A Redis at its maxmemory refuses logins, but serves
// sessions and takes both kinds of logout, whose small marks are written past the limit. One server
// without Replicas also extends sessions then. A command whose reply is lost is sent again, and does
// no harm.
//
// [Store.Ready] fails if Redis is a read-only replica, is full, lacks its replica or forbids a
// command. All instances then fail it together, so use it for alarms, and not for a load balancer.
//
// # The Redis user
//
// Of the commands that docs/stores.md grants, only Replicas needs wait, and only a Cluster needs
// cluster|slots, command and asking. Add +select for a database other than 0. A user
// without sismember works too: after one refusal, a store checks the sets by a slower script.
package redisstore
