// Package rediscluster makes a Cluster's client notice that a master has been replaced.
//
// A machine that stops answering closes no connection and sends no redirection. Left
// alone, the client then goes on asking it until its map of the slots is a minute old.
package rediscluster

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// The client asks a node at random, and that may be the silent one.
	askFor   = 500 * time.Millisecond
	askEvery = 250 * time.Millisecond
	// This outlasts a failover under Redis's default cluster-node-timeout, of 15 seconds.
	watchFor = 30 * time.Second
)

var (
	mu      sync.Mutex
	watched = map[*redis.ClusterClient]time.Time{} // until when
)

// Failed takes note that a command has failed with err. If a Cluster has given no answer, its client
// reloads its map of the slots in the background, until half a minute after the last such call.
func Failed(client redis.UniversalClient, err error) {
	cluster, ok := client.(*redis.ClusterClient)
	if !ok || !unanswered(err) {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	if _, running := watched[cluster]; !running {
		go watch(cluster)
	}
	watched[cluster] = time.Now().Add(watchFor)
}

func unanswered(err error) bool {
	_, network := errors.AsType[net.Error](err) // a context's deadline is one too
	return network || errors.Is(err, redis.ErrPoolTimeout) || redis.IsClusterDownError(err)
}

func watch(cluster *redis.ClusterClient) {
	for pace := time.Tick(askEvery); stillWatched(cluster); <-pace {
		// ForEachMaster reloads the map first. ReloadState would do so without a deadline.
		ctx, cancel := context.WithTimeout(context.Background(), askFor)
		_ = cluster.ForEachMaster(ctx, func(context.Context, *redis.Client) error { return nil })
		cancel()
	}
}

func stillWatched(cluster *redis.ClusterClient) bool {
	mu.Lock()
	defer mu.Unlock()
	if time.Now().Before(watched[cluster]) {
		return true
	}
	delete(watched, cluster)
	return false
}
