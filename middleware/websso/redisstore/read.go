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

var errNotIndexed = fmt.Errorf("%w: %w", websso.ErrNoSession, stored.ErrNotIndexed)

// Get implements [websso.Store]. When websso is the caller, a session that is missing from one of
// its indexes counts as ended, because a logout may have failed to find it. Get takes one round
// trip, or two if the store must first read the record to learn which indexes to check.
//
// Unless Redis is sharded, as a Cluster or a Ring is, calls that arrive during a round trip are
// batched into the next one, for which they wait 2 ms at most. The client's hooks see a batch
// without any caller's context.
func (s *Store) Get(ctx context.Context, id websso.Key) (session *websso.Session, err error) {
	err = s.withTimeout(ctx, func(ctx context.Context) (err error) {
		session, err = s.read(ctx, id)
		return err
	})
	return session, err
}

// read gets a session's record, and checks that the session is in all of its indexes.
func (s *Store) read(ctx context.Context, id websso.Key) (*websso.Session, error) {
	loc, cached := s.locations.get(id)
	if !cached {
		loc = new(s.locate(id, nil))
	}
	result, err := s.lookUp(ctx, loc)
	if err != nil {
		return nil, err
	}
	if result.missing {
		s.locations.forget(id)
		return nil, websso.ErrNoSession
	}
	session, err := s.records.Decode(id, result.value)
	if err != nil {
		return nil, err
	}
	digest := digestOf(result.value)
	if !cached || digest != loc.digest {
		// The record is new to this instance or has changed, so it may belong in other indexes
		// than those that were just checked.
		logoutKeys := stored.LogoutKeys(ctx, id, session)
		if len(logoutKeys) == 0 { // an auxiliary record, or a caller other than websso
			return session, nil
		}
		current := *loc
		if !slices.Equal(logoutKeys, loc.logoutKeys) {
			current = s.locate(id, logoutKeys)
			onlyIndexes := current
			onlyIndexes.record = ""
			result, err = s.lookUp(ctx, &onlyIndexes)
			if err != nil {
				return nil, err
			}
		}
		current.digest = digest
		s.locations.put(id, &current)
	}
	if !result.indexed {
		// Earlier releases do not check indexes, and would go on serving the record. If the
		// deletion fails, the next read tries again.
		s.client.Del(ctx, loc.record)
		return nil, errNotIndexed
	}
	return session, nil
}

// readResult is what Redis holds at a location.
type readResult struct {
	value   string // the stored record, if the location has a record key
	missing bool   // the record key does not exist
	indexed bool   // every index of the location contains the session
}

// lookUp reads one location. It batches the read with others only if Redis is one server. With
// shards, one that does not answer would delay the whole batch, including reads of other shards.
func (s *Store) lookUp(ctx context.Context, loc *location) (readResult, error) {
	if !s.sharded.Load() {
		return s.reads.Ask(ctx, loc)
	}
	results, err := s.fetch(ctx, loc)
	return results[0], err
}

// fetch reads the locations in one pipeline. Each command has one key, so it reaches the right
// shard even behind a proxy that makes several servers look like one. Even a single
// command goes in a pipeline, which bypasses a client-side cache that could serve an ended session.
func (s *Store) fetch(ctx context.Context, locations ...*location) ([]readResult, error) {
	noSIsMember := s.noSIsMember.Load()
	replies, err := s.sendScripts(ctx, func(pipe redis.Pipeliner, eval evaluator) {
		for _, loc := range locations {
			loc.queue(ctx, pipe, eval, noSIsMember)
		}
	})
	if !noSIsMember && redis.IsPermissionError(err) {
		s.noSIsMember.Store(true)
		return s.fetch(ctx, locations...)
	}
	results := make([]readResult, len(locations))
	for i, loc := range locations {
		results[i], replies = loc.parseReplies(replies)
	}
	if len(locations) == 1 && results[0].missing { // the session has ended, even if an index could not be read
		return results, nil
	}
	return results, err
}

// queue adds to pipe a GET of the record, if the location has a record key, and a membership check
// for each index.
func (loc *location) queue(ctx context.Context, pipe redis.Pipeliner, eval evaluator, noSIsMember bool) {
	args := slices.Clone(loc.args) // because a client's hook may change a command's arguments
	if loc.record != "" {
		_ = pipe.Process(ctx, redis.NewStringCmd(ctx, args[:getLength:getLength]...)) // only queues
	} else {
		// This is already the read's second round trip. Send the script's text, because
		// EVALSHA would cost a third if the server has not cached the script.
		eval = (*redis.Script).Eval
	}
	for check := range slices.Chunk(args[getLength:], checkLength) {
		if noSIsMember {
			index, _ := check[1].(string)
			eval(isMember, ctx, pipe, []string{index}, check[2:]...)
		} else {
			pipe.Do(ctx, check...)
		}
	}
}

// parseReplies reads the replies to the commands that queue added, which come first in replies.
// It returns the remaining replies.
func (loc *location) parseReplies(replies []redis.Cmder) (result readResult, rest []redis.Cmder) {
	if loc.record != "" {
		if get, ok := replies[0].(*redis.StringCmd); ok {
			result.value = get.Val()
			result.missing = errors.Is(get.Err(), redis.Nil)
		}
		replies = replies[1:]
	}
	result.indexed = !slices.ContainsFunc(replies[:len(loc.logoutKeys)], func(reply redis.Cmder) bool {
		has, ok := reply.(*redis.Cmd)
		return !ok || has.Val() != int64(1)
	})
	return result, replies[len(loc.logoutKeys):]
}
