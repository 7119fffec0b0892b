// Package rediscluster makes a Redis Cluster client notice quickly that a master has failed over.
//
// A node that stops answering closes no connection and sends no MOVED. Without this package, the
// client goes on sending it commands until its slot map is a minute old.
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
	// Each reload asks a random node, which may be the dead one, so it has a short timeout and is
	// repeated.
	reloadTimeout  = 500 * time.Millisecond
	reloadInterval = 250 * time.Millisecond
	// This outlasts a failover under Redis's default cluster-node-timeout, of 15 seconds.
	watchFor = 30 * time.Second
)

var (
	mu      sync.Mutex
	watched = map[*redis.ClusterClient]time.Time{} // when to stop reloading each client's slot map
)

// Failed reports that a command has failed with err. If client is a Cluster client and got no
// answer, its slot map is reloaded in the background, until 30 seconds after the last such call.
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
	for pace := time.Tick(reloadInterval); stillWatched(cluster); <-pace {
		// ForEachMaster reloads the map first. ReloadState would do so without a deadline.
		ctx, cancel := context.WithTimeout(context.Background(), reloadTimeout)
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
