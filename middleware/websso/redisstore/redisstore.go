package redisstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/records"
	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Config configures a [Store]. Only Client is required.
type Config struct {
	// Client is never closed by the store. Set its ContextTimeoutEnabled, so
	// that a Redis that hangs gives 503 within two seconds.
	Client redis.UniversalClient
	// Prefix begins every key. The default is "upvsauth:".
	Prefix string
	// EncryptionKeys are 32 random bytes each. The first encrypts records, and
	// all decrypt. With keys, a record that is not encrypted is refused.
	// Without keys, whoever can read Redis can read birth numbers.
	EncryptionKeys [][]byte
	// Replicas is how many replicas must have a write before it counts, so that
	// a failover cannot undo it. It is for Sentinel; the default is none.
	Replicas int
}

// Store is a [websso.Store]. It is safe for concurrent use.
type Store struct {
	client   redis.UniversalClient
	prefix   string
	records  *records.Codec
	replicas int

	replicaWaiters chan struct{} // a semaphore for the connections that are blocked in WAIT
	pipelines      *sync.Pool    // of the client's empty pipelines, because making one takes four allocations
	locations      *locationCache
	reads          *records.BatchReader[*location, readResult]

	// sharded is set for a Cluster or a Ring, or once Redis has answered CROSSSLOT. A script may
	// then touch only the keys of one hash tag.
	sharded *atomic.Bool
	// noSIsMember is set once Redis has refused a read for lack of permission. An ACL written for
	// an earlier release does not grant SISMEMBER, so indexes are then checked by a script.
	noSIsMember *atomic.Bool
}

// New returns a Store, or an error that names every fault in config. It touches
// no network.
func New(config Config) (*Store, error) {
	codec, errs := records.New("redisstore", config.EncryptionKeys)
	if config.Client == nil {
		errs = append(errs, errors.New("redisstore: Client is missing"))
	}
	if strings.ContainsAny(config.Prefix, "{}") {
		errs = append(errs, errors.New("redisstore: Prefix must have no braces, which Cluster reads as a hash tag"))
	}
	if config.Replicas < 0 {
		errs = append(errs, errors.New("redisstore: Replicas is negative"))
	}
	sharded := new(atomic.Bool)
	switch config.Client.(type) {
	case *redis.ClusterClient, *redis.Ring:
		sharded.Store(true)
		if config.Replicas > 0 { // these clients would send WAIT to an arbitrary node
			errs = append(errs, errors.New("redisstore: Replicas needs a client of one master, not of a Cluster or a Ring"))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	s := &Store{
		client:         config.Client,
		prefix:         cmp.Or(config.Prefix, "upvsauth:"),
		records:        codec,
		replicas:       config.Replicas,
		replicaWaiters: make(chan struct{}, maxReplicaWaiters(config.Client)),
		pipelines:      &sync.Pool{New: func() any { return config.Client.Pipeline() }},
		locations:      &locationCache{},
		sharded:        sharded,
		noSIsMember:    new(atomic.Bool),
	}
	s.reads = records.NewBatchReader(s.fetch)
	return s, nil
}

// millis returns a TTL in milliseconds. It is at least 1, because Redis refuses a TTL of zero.
func millis(ttl time.Duration) int64 { return max(ttl.Milliseconds(), 1) }

// Put implements [websso.Store].
//
// The record and its indexes may be on different nodes, so no transaction can cover them. Put
// therefore writes the record first and the index entries second. A concurrent logout either finds
// the index entry and deletes the record, or has already written the tombstone that makes Put fail.
// The record cannot be used in between, because no browser has the cookie until Put returns.
func (s *Store) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	script := setRecord
	if len(entry.LogoutKeys) == 0 && entry.Issued.IsZero() {
		// This is an auxiliary record. Logouts write those too, and must work when Redis is full.
		script = setEvenIfFull
	}
	return s.withTimeout(ctx, func(ctx context.Context) error {
		if err := s.writeRecord(ctx, script, id, entry); err != nil {
			return err
		}
		err := s.addIndexEntries(ctx, id, entry, nil)
		if err != nil {
			_ = s.Delete(ctx, id) // if this fails too, the record expires unused: no browser has its cookie
		}
		return err
	})
}

// Update implements [websso.Store].
//
// Unlike Put, it writes the index entries first, so that an outage leaves the record unchanged. It
// then replaces the record only if that still exists, so a logout between the two steps is not
// undone.
func (s *Store) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.withTimeout(ctx, func(ctx context.Context) error {
		// Find the indexes that the session must already be in. The usual Update only extends a
		// session that was just read, so they are in the location cache and need no second read.
		// The scripts check the membership again.
		existing := entry.LogoutKeys
		loc, cached := s.locations.get(id)
		if cached && slices.Equal(loc.logoutKeys, existing) {
			done, err := s.extend(ctx, id, entry)
			if done || err != nil {
				return err
			}
		} else {
			session, err := s.read(ctx, id)
			if err != nil {
				return err
			}
			existing = stored.LogoutKeys(ctx, id, session)
		}
		err := s.addIndexEntries(ctx, id, entry, existing)
		switch {
		case errors.Is(err, websso.ErrLoggedOut):
			return cmp.Or(s.Delete(ctx, id), err)
		case err != nil:
			return err
		}
		return s.writeRecord(ctx, replaceRecord, id, entry)
	})
}

// extend is the fast path of Update: one script, for a session whose indexes stay the same. If the
// script declines or Redis refuses it, extend returns false and no error, and Update takes its
// separate steps. extend never reports the session as ended, because behind a sharding proxy the
// script may have looked for a key on the wrong server.
func (s *Store) extend(ctx context.Context, id websso.Key, entry websso.Entry) (done bool, err error) {
	// With shards, the keys may be on different nodes. With Replicas, a missing replica must fail
	// the update before the record changes, which takes two steps.
	if s.sharded.Load() || s.replicas > 0 {
		return false, nil
	}
	value, err := s.records.Encode(id, entry.Session)
	if err != nil {
		return false, err
	}
	keys := make([]string, 0, 2*len(entry.LogoutKeys)+1)
	for _, key := range entry.LogoutKeys {
		keys = append(keys, s.indexKey(key), s.tombstoneKey(key))
	}
	member := id.String()
	done, err = s.run(ctx, addToIndexes, append(keys, s.sessionKey(member)), member, millis(entry.TTL), entry.Issued.UnixMilli(), true, value).Bool()
	if redis.HasErrorPrefix(err, "CROSSSLOT") {
		s.sharded.Store(true)
	}
	if _, refused := errors.AsType[redis.Error](err); refused { // proxies word CROSSSLOT in their own ways
		return false, nil
	}
	return done, err
}

// writeRecord stores the entry's record with script, which is setRecord, replaceRecord or
// setEvenIfFull.
func (s *Store) writeRecord(ctx context.Context, script *redis.Script, id websso.Key, entry websso.Entry) error {
	value, err := s.records.Encode(id, entry.Session)
	if err != nil {
		return err
	}
	err = s.run(ctx, script, []string{s.sessionKey(id.String())}, value, millis(entry.TTL)).Err()
	if errors.Is(err, redis.Nil) {
		return websso.ErrNoSession
	}
	return err
}

// addIndexEntries adds the session to the index of each of the entry's logout keys. It returns
// [websso.ErrLoggedOut] if a logout tombstone is later than the entry.
//
// existing holds the logout keys of the indexes that the session must already be in. If the
// session is missing from one of those, a logout may have failed to find it. So it is not added
// again, and the result is ErrLoggedOut too.
func (s *Store) addIndexEntries(ctx context.Context, id websso.Key, entry websso.Entry, existing []websso.Key) (err error) {
	if len(entry.LogoutKeys) == 0 {
		return nil
	}
	added := make([]*redis.Cmd, len(entry.LogoutKeys))
	queue := func(pipe redis.Pipeliner, eval evaluator) {
		for i, key := range entry.LogoutKeys {
			added[i] = eval(addToIndexes, ctx, pipe, s.indexAndTombstone(key), id.String(), millis(entry.TTL), entry.Issued.UnixMilli(), slices.Contains(existing, key))
		}
	}
	if s.replicas == 0 {
		_, err = s.sendScripts(ctx, queue)
	} else {
		err = s.write(ctx, func(pipe redis.Pipeliner) { queue(pipe, (*redis.Script).Eval) })
	}
	if slices.ContainsFunc(added, func(cmd *redis.Cmd) bool { return cmd.Val() == int64(0) }) {
		return websso.ErrLoggedOut
	}
	return err
}

// Delete implements [websso.Store].
func (s *Store) Delete(ctx context.Context, id websso.Key) error {
	return s.withTimeout(ctx, func(ctx context.Context) error { return s.write(ctx, s.queueDeletes(ctx, id.String())) })
}

func (s *Store) queueDeletes(ctx context.Context, ids ...string) func(redis.Pipeliner) {
	return func(pipe redis.Pipeliner) {
		for _, id := range ids {
			pipe.Del(ctx, s.sessionKey(id))
		}
	}
}

// Logout implements [websso.Store].
func (s *Store) Logout(ctx context.Context, logoutKey websso.Key, at time.Time, ttl time.Duration) error {
	return s.withTimeout(ctx, func(ctx context.Context) error {
		reply := s.run(ctx, writeTombstone, s.indexAndTombstone(logoutKey), millis(ttl), at.UnixMilli())
		writeErr := reply.Err()
		if writeErr != nil && !errors.Is(writeErr, errNotReplicated) {
			return writeErr
		}
		reply.SetErr(nil) // the master has answered, even if a replica has not
		ids, err := reply.StringSlice()
		if err != nil {
			return err
		}
		if writeErr != nil {
			// A replica is lagging. Delete the sessions on the master anyway, without waiting again.
			_ = s.send(ctx, s.queueDeletes(ctx, ids...))
			return writeErr
		}
		return s.write(ctx, s.queueDeletes(ctx, ids...))
	})
}

// Listed implements [websso.Lister].
func (s *Store) Listed(ctx context.Context, logoutKey websso.Key) (ids []websso.Key, err error) {
	err = s.withTimeout(ctx, func(ctx context.Context) error {
		var members *redis.StringSliceCmd
		index := s.indexKey(logoutKey)
		err := s.send(ctx, func(pipe redis.Pipeliner) { members = pipe.SMembers(ctx, index) }) // a pipeline bypasses a client-side cache
		for _, member := range members.Val() {
			if id, err := hex.DecodeString(member); err == nil && len(id) == len(websso.Key{}) {
				ids = append(ids, websso.Key(id))
			}
		}
		return err
	})
	return ids, err
}

// UseOnce implements [websso.Store].
func (s *Store) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (first bool, err error) {
	err = s.withTimeout(ctx, func(ctx context.Context) (err error) {
		first, err = s.run(ctx, claimOnce, []string{s.onceKey(key.String())}, rand.Text(), millis(ttl)).Bool()
		return err
	})
	return first, err
}
