// Package redisstore keeps websso's sessions in Redis, for services that run
// more than one instance. It works on a single server, Sentinel and Cluster.
//
// Give Redis the policy noeviction, and do not read from replicas: a lost mark
// allows a replay, and a stale read undoes a logout.
package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Config configures a [Store]. Only Client is required.
type Config struct {
	// Client stays the caller's to close. Set its ContextTimeoutEnabled, so
	// that a Redis that hangs gives 503 within two seconds.
	Client redis.UniversalClient
	// Prefix begins every key. The default is "upvsauth:".
	Prefix string
	// EncryptionKeys are 32 random bytes each. The first encrypts records, and
	// all decrypt. With keys, a record that is not encrypted is refused.
	// Without, whoever can read Redis can read birth numbers.
	EncryptionKeys [][]byte
}

const timeout = 2 * time.Second

// Store is a [websso.Store]. It is safe for concurrent use.
type Store struct {
	client redis.UniversalClient
	prefix string
	sealer sealer
}

// New returns a Store, or an error that names every fault in config. It touches
// no network.
func New(config Config) (*Store, error) {
	sealer, errs := newSealer(config.EncryptionKeys)
	if config.Client == nil {
		errs = append(errs, errors.New("redisstore: Client is missing"))
	}
	if strings.ContainsAny(config.Prefix, "{}") {
		errs = append(errs, errors.New("redisstore: Prefix must have no braces, which Cluster reads as a hash tag"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return &Store{config.Client, cmp.Or(config.Prefix, "upvsauth:"), sealer}, nil
}

func (s *Store) sessionKey(id string) string { return s.prefix + "session:" + id }

// logoutKeys returns a set of session IDs and the mark that closes it. The hash
// tag puts both on one node of a Cluster.
func (s *Store) logoutKeys(key websso.Key) []string {
	tag := "{" + key.String() + "}"
	return []string{s.prefix + "logout:" + tag, s.prefix + "closed:" + tag}
}

var (
	// enlist adds a session to a set that is not closed to it, and makes the set last as long.
	enlist = redis.NewScript(`
local closed = redis.call('GET', KEYS[2])
if closed and tonumber(ARGV[3]) < tonumber(closed) then return 0 end
redis.call('SADD', KEYS[1], ARGV[1])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 1`)

	// closeSet leaves the members in place, so that another logout can finish one that failed.
	closeSet = redis.NewScript(`
local at = redis.call('GET', KEYS[2])
if not at or tonumber(at) < tonumber(ARGV[2]) then at = ARGV[2] end
redis.call('SET', KEYS[2], at, 'PX', ARGV[1])
return redis.call('SMEMBERS', KEYS[1])`)
)

// atLeast1ms keeps a ttl from becoming zero, which to Redis means for ever.
func atLeast1ms(ttl time.Duration) time.Duration {
	return max(ttl, time.Millisecond).Truncate(time.Millisecond)
}

// Put implements [websso.Store].
//
// The record and its sets may be on different nodes, so order stands in for a
// transaction: the record comes first, and a logout then either finds it in the
// set or has closed the set. No browser has the cookie until Put returns.
func (s *Store) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.put(ctx, id, entry, "")
}

// Update implements [websso.Store].
func (s *Store) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.put(ctx, id, entry, "XX")
}

func (s *Store) put(ctx context.Context, id websso.Key, entry websso.Entry, mode string) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	record, err := entry.Session.MarshalBinary()
	if err != nil {
		return err
	}
	ttl := atLeast1ms(entry.TTL)
	err = s.client.SetArgs(ctx, s.sessionKey(id.String()), s.sealer.seal(id, record), redis.SetArgs{Mode: mode, TTL: ttl}).Err()
	if errors.Is(err, redis.Nil) {
		return websso.ErrNoSession
	} else if err != nil {
		return err
	}
	for _, key := range entry.LogoutKeys {
		open, err := enlist.Run(ctx, s.client, s.logoutKeys(key), id.String(), ttl.Milliseconds(), entry.Issued.UnixMilli()).Bool()
		if err != nil || !open {
			_ = s.Delete(ctx, id) // a session that no logout can find must not stay
			return cmp.Or(err, websso.ErrLoggedOut)
		}
	}
	return nil
}

// Get implements [websso.Store], in one round trip.
func (s *Store) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	sealed, err := s.client.Get(ctx, s.sessionKey(id.String())).Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, websso.ErrNoSession
	} else if err != nil {
		return nil, err
	}
	session := new(websso.Session)
	record, err := s.sealer.open(id, sealed)
	if err == nil {
		err = session.UnmarshalBinary(record)
	}
	if err != nil { // waiting will not mend it, but a new login will
		return nil, fmt.Errorf("%w: %s", websso.ErrNoSession, err.Error())
	}
	return session, nil
}

// Delete implements [websso.Store].
func (s *Store) Delete(ctx context.Context, id websso.Key) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return s.client.Del(ctx, s.sessionKey(id.String())).Err()
}

// Logout implements [websso.Store].
func (s *Store) Logout(ctx context.Context, logoutKey websso.Key, at time.Time, ttl time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	ids, err := closeSet.Run(ctx, s.client, s.logoutKeys(logoutKey), atLeast1ms(ttl).Milliseconds(), at.UnixMilli()).StringSlice()
	if err != nil {
		return err
	}
	_, err = s.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
		for _, id := range ids {
			pipe.Del(ctx, s.sessionKey(id))
		}
		return nil
	})
	return err
}

// UseOnce implements [websso.Store].
func (s *Store) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := s.client.SetArgs(ctx, s.prefix+"once:"+key.String(), "1", redis.SetArgs{Mode: "NX", TTL: atLeast1ms(ttl)}).Err()
	if errors.Is(err, redis.Nil) {
		return false, nil
	}
	return err == nil, err
}
