package proc

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Redis is a real redis-server.
type Redis struct {
	t          testing.TB
	Port, Addr string
	Stop       func()
	dir        string
	process    *os.Process
	args       []string
}

var quiet = sync.OnceFunc(logging.Disable)

// StartRedis starts one with lines added to its configuration.
func StartRedis(t testing.TB, lines []string, args ...string) *Redis {
	quiet()
	r := &Redis{t: t, Port: Port(t), dir: t.TempDir(), args: args}
	r.Addr = "127.0.0.1:" + r.Port
	config := strings.Join(append([]string{"bind 127.0.0.1", "port " + r.Port, "dir " + r.dir}, lines...), "\n")
	testkit.WriteFile(t, filepath.Join(r.dir, "redis.conf"), []byte(config+"\n"))
	r.Start()
	return r
}

// Start starts the server again, on the same port and files.
func (r *Redis) Start() {
	cmd := Command(r.t, nil, "redis-server", append([]string{filepath.Join(r.dir, "redis.conf")}, r.args...)...)
	r.Stop = Serve(r.t, cmd, r.Port)
	r.process = cmd.Process
}

// Freeze stops the process until thaw. Its sockets stay open.
func (r *Redis) Freeze() (thaw func()) {
	if err := r.process.Signal(syscall.SIGSTOP); err != nil {
		r.t.Fatal(err)
	}
	return func() { _ = r.process.Signal(syscall.SIGCONT) }
}

// Client returns a new client of the server.
func (r *Redis) Client() redis.UniversalClient {
	return RedisClient(r.t, &redis.UniversalOptions{Addrs: []string{r.Addr}})
}

// RedisClient returns a client that is set up as the manual says.
func RedisClient(t testing.TB, options *redis.UniversalOptions) redis.UniversalClient {
	options.ContextTimeoutEnabled = true
	client := redis.NewUniversalClient(options)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// StartCluster returns three masters that have agreed on the slots.
func StartCluster(t testing.TB, lines ...string) (nodes []*Redis) {
	ctx := t.Context()
	var firstBus string
	for i, slots := range [][2]int{{0, 5460}, {5461, 10921}, {10922, 16383}} {
		bus := Port(t)
		node := StartRedis(t, append([]string{"cluster-enabled yes", "cluster-port " + bus, "cluster-announce-ip 127.0.0.1"}, lines...))
		nodes = append(nodes, node)
		client := node.Client()
		testkit.Must(client.ClusterAddSlotsRange(ctx, slots[0], slots[1]).Result())
		testkit.Must(client.Do(ctx, "CLUSTER", "SET-CONFIG-EPOCH", i+1).Result())
		if i == 0 {
			firstBus = bus
		} else {
			testkit.Must(client.Do(ctx, "CLUSTER", "MEET", "127.0.0.1", nodes[0].Port, firstBus).Result())
		}
	}
	for _, node := range nodes {
		client := node.Client()
		Eventually(t, "the cluster is up", func() bool { return strings.Contains(client.ClusterInfo(ctx).Val(), "cluster_state:ok") })
	}
	return nodes
}

// RoundTrips is a hook that counts commands, and a pipeline as one.
type RoundTrips struct{ atomic.Int64 }

// DialHook implements redis.Hook.
func (*RoundTrips) DialHook(next redis.DialHook) redis.DialHook { return next }

// ProcessHook implements redis.Hook.
func (c *RoundTrips) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		c.Add(1)
		return next(ctx, cmd)
	}
}

// ProcessPipelineHook implements redis.Hook.
func (c *RoundTrips) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		c.Add(1)
		return next(ctx, cmds)
	}
}
