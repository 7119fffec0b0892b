// Package redisfailover makes a client notice that a master has been replaced.
//
// A machine that stops answering closes no connection and sends no redirection. Left alone, a
// Cluster's client goes on asking it until its map of the slots is a minute old. A Sentinel's
// client goes on asking a Sentinel on that machine, because each attempt ends before it gives up.
package redisfailover

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// A Cluster's client asks a node at random, and that may be the silent one.
	askClusterFor = 500 * time.Millisecond
	// A client leaves its Sentinel only once all its own timeouts and retries have run out.
	askSentinelFor = 5 * time.Minute
	askEvery       = 250 * time.Millisecond
	// This outlasts a failover under Redis's default cluster-node-timeout, of 15 seconds.
	watchFor = 30 * time.Second
)

var (
	mu      sync.Mutex
	watched = map[redis.UniversalClient]time.Time{} // until when
)

// Failed takes note that a command has failed with err. If it got no answer, the client
// looks for its masters in the background, until half a minute after the last such call.
func Failed(client redis.UniversalClient, err error) {
	if !unanswered(err) {
		return
	}
	look := lookout(client)
	if look == nil {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	if _, running := watched[client]; !running {
		go func() {
			for pace := time.Tick(askEvery); stillWatched(client); <-pace {
				look()
			}
		}()
	}
	watched[client] = time.Now().Add(watchFor)
}

func unanswered(err error) bool {
	_, network := errors.AsType[net.Error](err) // a context's deadline is one too
	return network || errors.Is(err, redis.ErrPoolTimeout) || redis.IsClusterDownError(err)
}

// lookout returns what makes the client look for its masters once, or nil if they never change.
func lookout(client redis.UniversalClient) func() {
	switch client := client.(type) {
	case *redis.ClusterClient:
		return func() {
			ctx, cancel := context.WithTimeout(context.Background(), askClusterFor)
			defer cancel()
			// ForEachMaster reloads the map first. ReloadState would do so without a deadline.
			_ = client.ForEachMaster(ctx, func(context.Context, *redis.Client) error { return nil })
		}
	case *redis.Client:
		if options := client.Options(); options.Addr == "FailoverClient" { // go-redis's name for a Sentinel's master
			return func() {
				ctx, cancel := context.WithTimeout(context.Background(), askSentinelFor)
				defer cancel()
				if conn, err := options.Dialer(ctx, options.Network, options.Addr); err == nil {
					_ = conn.Close()
				}
			}
		}
	}
	return nil
}

func stillWatched(client redis.UniversalClient) bool {
	mu.Lock()
	defer mu.Unlock()
	if time.Now().Before(watched[client]) {
		return true
	}
	delete(watched, client)
	return false
}
