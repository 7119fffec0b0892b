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

var errUnlisted = fmt.Errorf("%w: %w", websso.ErrNoSession, stored.ErrNotIndexed)

// Get implements [websso.Store]. For websso, a session that one of its logout sets has
// lost counts as ended, because a logout may have come and not found it. That takes one round
// trip, or two if the store has yet to learn from the record which sets those are.
//
// Unless Redis is a Cluster or a Ring, calls that arrive during a round trip share the next one, for
// which they wait 2 ms at most. The client's hooks see it without any caller's context.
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
		last = &place{record: s.sessionKey(id.String())}
	}
	a, err := s.ask(ctx, last)
	if err != nil {
		return nil, err
	} else if a.missing {
		s.places.forget(id)
		return nil, websso.ErrNoSession
	}
	session, err := s.records.Decode(id, a.value)
	if err != nil {
		return nil, err
	}
	if digest := digestOf(a.value); !seen || digest != last.digest {
		now := &place{record: last.record, member: id.String(), sets: s.setsOf(stored.LogoutKeys(ctx, id, session)), digest: digest}
		if len(now.sets) == 0 { // a note
			return session, nil
		}
		if !slices.Equal(now.sets, last.sets) {
			if a, err = s.ask(ctx, &place{member: now.member, sets: now.sets}); err != nil {
				return nil, err
			}
		}
		s.places.put(id, now)
	}
	if !a.listed {
		s.client.Del(ctx, last.record) // for earlier releases, which look at no set; the next read tries again
		return nil, errUnlisted
	}
	return session, nil
}

// setsOf returns the sets of some logout keys, in order and each once.
func (s *Store) setsOf(keys []websso.Key) (sets []string) {
	for _, key := range keys {
		sets = append(sets, s.logoutKeys(key.String())[0])
	}
	slices.Sort(sets)
	return slices.Compact(sets)
}

// answer is a place's record, if it names one, and whether all of its sets have the session.
type answer struct {
	value           string
	missing, listed bool
}

// ask shares its round trip only on one server. On several, a silent one would hold up the reads
// that do not need it.
func (s *Store) ask(ctx context.Context, p *place) (answer, error) {
	if !s.sharded.Load() {
		return s.reads.Ask(ctx, p)
	}
	answers, err := s.fetch(ctx, p)
	return answers[0], err
}

// fetch takes one round trip. Each command has one key, so it reaches the right server even where
// one address hides several.
func (s *Store) fetch(ctx context.Context, places ...*place) ([]answer, error) {
	if len(places) == 1 && len(places[0].sets) == 0 {
		value, err := s.client.Get(ctx, places[0].record).Result()
		if errors.Is(err, redis.Nil) {
			return []answer{{missing: true}}, nil
		}
		return []answer{{value: value, listed: err == nil}}, err
	}
	byScript := s.byScript.Load()
	replies, err := s.sendScripts(ctx, func(pipe redis.Pipeliner, eval evaluator) {
		for _, p := range places {
			p.queue(ctx, pipe, eval, byScript)
		}
	})
	if !byScript && redis.IsPermissionError(err) {
		s.byScript.Store(true)
		return s.fetch(ctx, places...)
	}
	answers := make([]answer, len(places))
	for i, p := range places {
		answers[i], replies = p.answer(replies)
	}
	if len(places) == 1 && answers[0].missing { // whatever the servers of its sets say
		return answers, nil
	}
	return answers, err
}

// queue asks for the record, if p names one, and asks each set whether it has the session.
func (p *place) queue(ctx context.Context, pipe redis.Pipeliner, eval evaluator, byScript bool) {
	if p.record != "" {
		pipe.Get(ctx, p.record)
	} else { // spares a first read a third trip to a server that has yet to see the script
		eval = (*redis.Script).Eval
	}
	member := any(p.member) // allocates once
	for set := range slices.Chunk(p.sets, 1) {
		if byScript {
			eval(isListed, ctx, pipe, set, member)
		} else {
			pipe.Do(ctx, "sismember", set[0], member)
		}
	}
}

// answer takes the replies to queue off the front.
func (p *place) answer(replies []redis.Cmder) (a answer, rest []redis.Cmder) {
	if p.record != "" {
		if get, ok := replies[0].(*redis.StringCmd); ok {
			a.value, a.missing = get.Val(), errors.Is(get.Err(), redis.Nil)
		}
		replies = replies[1:]
	}
	a.listed = !slices.ContainsFunc(replies[:len(p.sets)], func(reply redis.Cmder) bool {
		has, ok := reply.(*redis.Cmd)
		return !ok || has.Val() != int64(1)
	})
	return a, replies[len(p.sets):]
}
