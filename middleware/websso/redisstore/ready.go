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

// Ready returns an error unless Redis would take a login and a logout: it tries
// every command that they need, on every master. [websso.SSO.Ready] calls it.
func (s *Store) Ready(ctx context.Context) error {
	return s.bounded(ctx, func(ctx context.Context) error {
		names, err := s.probeNames(ctx)
		if err != nil {
			return err
		}
		for _, name := range names {
			keys := append(s.logoutKeys(name), s.sessionKey("{"+name+"}"), s.onceKey("{"+name+"}"))
			// Run sends EVAL only to a server that has yet to see the script.
			if err = probe.Eval(ctx, s.client, keys).Err(); err == nil {
				err = s.run(ctx, probe, keys).Err()
			}
			if err != nil {
				return fmt.Errorf("a trial write failed: %w", err)
			}
		}
		return nil
	})
}

// probeNames returns a hash tag for each master that holds slots.
func (s *Store) probeNames(ctx context.Context) ([]string, error) {
	cluster, ok := s.client.(*redis.ClusterClient)
	if !ok {
		return []string{"ready"}, nil
	}
	var masters atomic.Int64
	if err := cluster.ForEachMaster(ctx, func(context.Context, *redis.Client) error { masters.Add(1); return nil }); err != nil {
		return nil, err
	}
	const slots = 16384
	names := map[*redis.Client]string{}
	for i := 0; i < slots && len(names) < max(int(masters.Load()), 1); i++ {
		name := "ready" + strconv.Itoa(i)
		master, err := cluster.MasterForKey(ctx, name)
		if err != nil {
			return nil, err
		}
		names[master] = name
	}
	return slices.Collect(maps.Values(names)), nil
}
