package redisstore

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

// Ready returns an error unless Redis would accept a login and a logout: it tries every command
// that they need, on every master. [websso.SSO.Ready] calls it.
func (s *Store) Ready(ctx context.Context) error {
	return s.withTimeout(ctx, func(ctx context.Context) error {
		tags, err := s.probeTags(ctx)
		if err != nil {
			return err
		}
		for _, tag := range tags {
			var keys []string
			for _, kind := range []string{indexKind, tombstoneKind, sessionKind, onceKind} {
				keys = append(keys, s.prefix+kind+"{"+tag+"}")
			}
			// Try EVAL explicitly. Otherwise a server that has cached the script would get only
			// EVALSHA, and a missing permission for EVAL would go unnoticed.
			err = probe.Eval(ctx, s.client, keys).Err()
			if err == nil {
				err = s.run(ctx, probe, keys).Err()
			}
			if err != nil {
				return fmt.Errorf("a trial write failed: %w", err)
			}
		}
		return nil
	})
}

// probeTags returns a hash tag for each master that holds slots.
func (s *Store) probeTags(ctx context.Context) ([]string, error) {
	cluster, ok := s.client.(*redis.ClusterClient)
	if !ok {
		return []string{"ready"}, nil
	}
	var masters atomic.Int64
	err := cluster.ForEachMaster(ctx, func(context.Context, *redis.Client) error {
		masters.Add(1)
		return nil
	})
	if err != nil {
		return nil, err
	}
	const slots = 16384
	tags := map[*redis.Client]string{}
	for i := 0; i < slots && len(tags) < max(int(masters.Load()), 1); i++ {
		tag := "ready" + strconv.Itoa(i)
		master, err := cluster.MasterForKey(ctx, tag)
		if err != nil {
			return nil, err
		}
		tags[master] = tag
	}
	return slices.Collect(maps.Values(tags)), nil
}
