package redisstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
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
	waiting  chan struct{} // has an element for each connection that waits for the replicas
	places   *places
	reads    *records.BatchReader[*place, answer]
	sharded  *atomic.Bool // a script may touch only the keys of one hash tag
	byScript *atomic.Bool // Redis has refused SISMEMBER, which the user of earlier releases lacks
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
		if config.Replicas > 0 { // they would send WAIT to any node
			errs = append(errs, errors.New("redisstore: Replicas needs a client of one master, not of a Cluster or a Ring"))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	s := &Store{
		client: config.Client, prefix: cmp.Or(config.Prefix, "upvsauth:"), records: codec, replicas: config.Replicas,
		waiting: make(chan struct{}, mayWait(config.Client)), places: &places{}, sharded: sharded, byScript: new(atomic.Bool),
	}
	s.reads = records.NewBatchReader(s.fetch)
	return s, nil
}

func (s *Store) sessionKey(id string) string { return s.prefix + "session:" + id }

func (s *Store) onceKey(key string) string { return s.prefix + "once:" + key }

// logoutKeys returns a set of session IDs and the mark that closes it. The hash
// tag puts both on one node of a Cluster.
func (s *Store) logoutKeys(key string) []string {
	tag := "{" + key + "}"
	return []string{s.prefix + "logout:" + tag, s.prefix + "closed:" + tag}
}

// millis keeps a ttl from becoming zero, which Redis refuses.
func millis(ttl time.Duration) int64 { return max(ttl.Milliseconds(), 1) }

// Put implements [websso.Store].
//
// The record and its sets may be on different nodes, so order stands in for a
// transaction: the record comes first, and a logout then either finds it in the
// set or has closed the set. No browser has the cookie until Put returns.
func (s *Store) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	script := setRecord
	if len(entry.LogoutKeys) == 0 && entry.Issued.IsZero() { // no login, but what a logout leaves behind
		script = setEvenIfFull
	}
	return s.bounded(ctx, func(ctx context.Context) error {
		if err := s.set(ctx, script, id, entry); err != nil {
			return err
		}
		err := s.enlist(ctx, id, entry, nil)
		if err != nil {
			_ = s.Delete(ctx, id) // if this fails too, the record expires, and no cookie leads to it
		}
		return err
	})
}

// Update implements [websso.Store].
//
// Here the sets come first, so that an outage leaves the session as it was. The
// record is only ever replaced, so a logout in between is not undone.
func (s *Store) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.bounded(ctx, func(ctx context.Context) error {
		// An extension names the sets that its read has just found, and the scripts check those again.
		old := s.setsOf(entry.LogoutKeys)
		if last, seen := s.places.get(id); !seen || !slices.Equal(last.sets, old) {
			session, err := s.read(ctx, id)
			if err != nil {
				return err
			}
			old = s.setsOf(stored.LogoutKeys(ctx, id, session))
		} else if done, err := s.extend(ctx, id, entry); done || err != nil {
			return err
		}
		switch err := s.enlist(ctx, id, entry, old); {
		case errors.Is(err, websso.ErrLoggedOut):
			return cmp.Or(s.Delete(ctx, id), err)
		case err != nil:
			return err
		}
		return s.set(ctx, replaceRecord, id, entry)
	})
}

// extend is Update in one script, for a session whose sets stay the same. It gives no verdict,
// because one address may hide several servers: what it has not done goes step by step.
func (s *Store) extend(ctx context.Context, id websso.Key, entry websso.Entry) (done bool, err error) {
	if s.sharded.Load() || s.replicas > 0 { // a lost replica must show before the record changes
		return false, nil
	}
	value, err := s.records.Encode(id, entry.Session)
	if err != nil {
		return false, err
	}
	var keys []string
	for _, key := range entry.LogoutKeys {
		keys = append(keys, s.logoutKeys(key.String())...)
	}
	member := id.String()
	done, err = s.run(ctx, addToSets, append(keys, s.sessionKey(member)), member, millis(entry.TTL), entry.Issued.UnixMilli(), true, value).Bool()
	if redis.HasErrorPrefix(err, "CROSSSLOT") {
		s.sharded.Store(true)
	}
	if _, refused := errors.AsType[redis.Error](err); refused { // proxies have other words for it
		return false, nil
	}
	return done, err
}

func (s *Store) set(ctx context.Context, script *redis.Script, id websso.Key, entry websso.Entry) error {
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

// enlist never puts a session back into one of its old sets, where a logout may have missed it.
func (s *Store) enlist(ctx context.Context, id websso.Key, entry websso.Entry, old []string) (err error) {
	if len(entry.LogoutKeys) == 0 {
		return nil
	}
	added := make([]*redis.Cmd, len(entry.LogoutKeys))
	queue := func(pipe redis.Pipeliner, eval evaluator) {
		for i, key := range entry.LogoutKeys {
			keys := s.logoutKeys(key.String())
			added[i] = eval(addToSets, ctx, pipe, keys, id.String(), millis(entry.TTL), entry.Issued.UnixMilli(), slices.Contains(old, keys[0]))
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
	return s.bounded(ctx, func(ctx context.Context) error { return s.write(ctx, s.deletion(ctx, id.String())) })
}

func (s *Store) deletion(ctx context.Context, ids ...string) func(redis.Pipeliner) {
	return func(pipe redis.Pipeliner) {
		for _, id := range ids {
			pipe.Del(ctx, s.sessionKey(id))
		}
	}
}

// Logout implements [websso.Store].
func (s *Store) Logout(ctx context.Context, logoutKey websso.Key, at time.Time, ttl time.Duration) error {
	return s.bounded(ctx, func(ctx context.Context) error {
		closed := s.run(ctx, closeSet, s.logoutKeys(logoutKey.String()), millis(ttl), at.UnixMilli())
		unconfirmed := closed.Err()
		if unconfirmed != nil && !errors.Is(unconfirmed, errNotReplicated) {
			return unconfirmed
		}
		closed.SetErr(nil)
		ids, err := closed.StringSlice()
		if err != nil {
			return err
		}
		if unconfirmed != nil { // a replica that lags is no reason to keep the sessions alive on the master
			_ = s.send(ctx, s.deletion(ctx, ids...))
			return unconfirmed
		}
		return s.write(ctx, s.deletion(ctx, ids...))
	})
}

// Listed implements [websso.Lister].
func (s *Store) Listed(ctx context.Context, logoutKey websso.Key) (ids []websso.Key, err error) {
	err = s.bounded(ctx, func(ctx context.Context) error {
		members, err := s.client.SMembers(ctx, s.logoutKeys(logoutKey.String())[0]).Result()
		for _, member := range members {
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
	err = s.bounded(ctx, func(ctx context.Context) (err error) {
		first, err = s.run(ctx, markOnce, []string{s.onceKey(key.String())}, rand.Text(), millis(ttl)).Bool()
		return err
	})
	return first, err
}
