package redisstore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

var errUnlisted = fmt.Errorf("%w: %w", websso.ErrNoSession, stored.ErrUnlisted)

// Get implements [websso.Store]. For websso, a session that one of its logout sets has
// lost counts as ended, because a logout may have come and not found it. That takes one round
// trip, or two if the store has yet to learn from the record which sets those are.
func (s *Store) Get(ctx context.Context, id websso.Key) (session *websso.Session, err error) {
	err = s.bounded(ctx, func(ctx context.Context) (err error) {
		session, err = s.read(ctx, id)
		return err
	})
	return session, err
}

func (s *Store) read(ctx context.Context, id websso.Key) (*websso.Session, error) {
	last, seen := s.places.get(id)
	if !seen {
		last.record = s.sessionKey(id.String())
	}
	value, listed, err := s.ask(ctx, last, isListed.EvalSha)
	if errors.Is(err, redis.Nil) {
		s.places.forget(id)
		return nil, websso.ErrNoSession
	} else if err != nil {
		return nil, err
	}
	session, err := s.records.Decode(id, value)
	if err != nil {
		return nil, err
	}
	if digest := digestOf(value); !seen || digest != last.digest {
		now := place{record: last.record, member: id.String(), sets: s.setsOf(ctx, id, session), digest: digest}
		if len(now.sets) == 0 { // a note
			return session, nil
		}
		if !slices.Equal(now.sets, last.sets) {
			// EVAL spares a third trip to a server that has yet to see the script.
			if _, listed, err = s.ask(ctx, place{member: now.member, sets: now.sets}, isListed.Eval); err != nil {
				return nil, err
			}
		}
		s.places.put(id, now)
	}
	if !listed {
		s.client.Del(ctx, last.record) // for earlier releases, which look at no set; the next read tries again
		return nil, errUnlisted
	}
	return session, nil
}

// setsOf returns the sets in which a stored session must be.
func (s *Store) setsOf(ctx context.Context, id websso.Key, session *websso.Session) (sets []string) {
	for _, key := range stored.LogoutKeys(ctx, id, session) {
		sets = append(sets, s.logoutKeys(key.String())[0])
	}
	slices.Sort(sets)
	return slices.Compact(sets)
}

// evaluator is a script's Eval or EvalSha.
type evaluator func(ctx context.Context, c redis.Scripter, keys []string, args ...any) *redis.Cmd

// ask returns the record, if p names one, and whether all of p's sets have the member.
//
// One address may hide several servers. A Cluster then refuses a script with all the sets, but a
// proxy runs it where only the first one is. So only a script for each set can end a session.
func (s *Store) ask(ctx context.Context, p place, eval evaluator) (value string, listed bool, err error) {
	if s.sharded.Load() {
		return s.askInScriptsOf(ctx, 1, p, eval)
	}
	value, listed, err = s.askInScriptsOf(ctx, len(p.sets), p, eval)
	if err == nil && !listed || redis.HasErrorPrefix(err, "CROSSSLOT") {
		if value, listed, err = s.askInScriptsOf(ctx, 1, p, eval); listed {
			s.sharded.Store(true)
		}
	}
	return value, listed, err
}

// askInScriptsOf takes one round trip, and gives so many sets together to each script.
func (s *Store) askInScriptsOf(ctx context.Context, together int, p place, eval evaluator) (value string, listed bool, err error) {
	if len(p.sets) == 0 {
		value, err = s.client.Get(ctx, p.record).Result()
		return value, err == nil, err
	}
	pipe := s.client.Pipeline()
	if p.record != "" {
		pipe.Get(ctx, p.record)
	}
	for sets := range slices.Chunk(p.sets, together) {
		eval(ctx, pipe, sets, p.member)
	}
	answers, err := pipe.Exec(ctx)
	if redis.HasErrorPrefix(err, "NOSCRIPT") {
		return s.askInScriptsOf(ctx, together, p, isListed.Eval)
	} else if err != nil {
		return "", false, err
	}
	listed = true
	for _, answer := range answers {
		switch answer := answer.(type) {
		case *redis.StringCmd:
			value = answer.Val()
		case *redis.Cmd:
			listed = listed && answer.Val() == int64(1)
		}
	}
	return value, listed, nil
}
