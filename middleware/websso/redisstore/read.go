package redisstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

var errUnlisted = fmt.Errorf("%w: %w", websso.ErrNoSession, stored.ErrUnlisted)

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
//
// One address may hide several servers. A Cluster then refuses a script with all the sets, but a
// proxy runs it where only the first one is. So only a script for each set can end a session.
func (s *Store) ask(ctx context.Context, p *place) (answer, error) {
	if s.sharded.Load() {
		return s.askApart(ctx, p)
	}
	a, err := s.reads.Ask(ctx, p)
	if err == nil && !a.missing && !a.listed || redis.HasErrorPrefix(err, "CROSSSLOT") {
		if a, err = s.askApart(ctx, p); a.listed {
			s.sharded.Store(true)
		}
	}
	return a, err
}

// askApart gives each set a script of its own.
func (s *Store) askApart(ctx context.Context, p *place) (answer, error) {
	answers, err := s.fetch(ctx, []*place{p}, func(pipe redis.Pipeliner, eval evaluator) {
		if p.record == "" { // spares a first read a third trip to a server that has yet to see the script
			eval = (*redis.Script).Eval
		}
		for set := range slices.Chunk(p.sets, 1) {
			eval(areListed, ctx, pipe, set, p.member)
		}
	})
	return answers[0], err
}

// askTogether checks all the sets in one script, because starting one costs Redis more than a check.
func (s *Store) askTogether(ctx context.Context, places ...*place) ([]answer, error) {
	const usual = 4 // sets of a session
	sets, members := make([]string, 0, usual*len(places)), make([]any, 0, usual*len(places))
	for _, p := range places {
		member := any(p.member) // allocates once
		for _, set := range p.sets {
			sets, members = append(sets, set), append(members, member)
		}
	}
	return s.fetch(ctx, places, func(pipe redis.Pipeliner, eval evaluator) {
		if len(sets) > 0 {
			eval(areListed, ctx, pipe, sets, members...)
		}
	})
}

// fetch takes one round trip. check queues areListed for the sets of the places, in their order.
func (s *Store) fetch(ctx context.Context, places []*place, check func(redis.Pipeliner, evaluator)) ([]answer, error) {
	if len(places) == 1 && len(places[0].sets) == 0 {
		value, err := s.client.Get(ctx, places[0].record).Result()
		if errors.Is(err, redis.Nil) {
			return []answer{{missing: true}}, nil
		}
		return []answer{{value: value, listed: err == nil}}, err
	}
	replies, err := s.sendScripts(ctx, func(pipe redis.Pipeliner, eval evaluator) {
		for _, p := range places {
			if p.record != "" {
				pipe.Get(ctx, p.record)
			}
		}
		check(pipe, eval)
	})
	var found string // a digit for each set
	for _, reply := range replies {
		if script, ok := reply.(*redis.Cmd); ok {
			digits, _ := script.Text()
			found += digits
		}
	}
	answers := make([]answer, len(places))
	for i, p := range places {
		a := &answers[i]
		if p.record != "" {
			if get, ok := replies[0].(*redis.StringCmd); ok {
				a.value, a.missing = get.Val(), errors.Is(get.Err(), redis.Nil)
			}
			replies = replies[1:]
		}
		if err == nil && len(found) >= len(p.sets) {
			a.listed, found = !strings.Contains(found[:len(p.sets)], "0"), found[len(p.sets):]
		}
	}
	if len(places) == 1 && answers[0].missing { // whatever the servers of its sets say
		return answers, nil
	}
	return answers, err
}
