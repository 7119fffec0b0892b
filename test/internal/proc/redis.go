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
	dir, bus   string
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

// StartClusterNode returns a node that knows no other, and has no slots.
func StartClusterNode(t testing.TB, lines ...string) *Redis {
	bus := Port(t)
	node := StartRedis(t, append([]string{"cluster-enabled yes", "cluster-port " + bus, "cluster-announce-ip 127.0.0.1"}, lines...))
	node.bus = bus
	return node
}

func (r *Redis) meet(other *Redis) {
	testkit.Must(r.Client().Do(r.t.Context(), "CLUSTER", "MEET", "127.0.0.1", other.Port, other.bus).Result())
}

// StartCluster returns three masters that have agreed on the slots.
func StartCluster(t testing.TB, lines ...string) (nodes []*Redis) {
	ctx := t.Context()
	for i, slots := range [][2]int{{0, 5460}, {5461, 10921}, {10922, 16383}} {
		node := StartClusterNode(t, lines...)
		nodes = append(nodes, node)
		client := node.Client()
		testkit.Must(client.ClusterAddSlotsRange(ctx, slots[0], slots[1]).Result())
		testkit.Must(client.Do(ctx, "CLUSTER", "SET-CONFIG-EPOCH", i+1).Result())
		if i > 0 {
			node.meet(nodes[0])
		}
	}
	for _, node := range nodes {
		client := node.Client()
		Eventually(t, "the cluster is up", func() bool { return strings.Contains(client.ClusterInfo(ctx).Val(), "cluster_state:ok") })
	}
	return nodes
}

// StartClusterReplica returns a replica of the first master, once all the masters know it as one.
func StartClusterReplica(t testing.TB, masters []*Redis, lines ...string) *Redis {
	ctx, replica := t.Context(), StartClusterNode(t, lines...)
	for _, master := range masters {
		replica.meet(master)
	}
	client, id := replica.Client(), testkit.Must(masters[0].Client().ClusterMyID(ctx).Result())
	Eventually(t, "the replica knows its master", func() bool { return client.ClusterReplicate(ctx, id).Err() == nil })
	masters[0].AwaitReplica()
	for _, master := range masters {
		client := master.Client()
		Eventually(t, "the masters know the replica", func() bool { return strings.Contains(client.ClusterNodes(ctx).Val(), "slave "+id) })
	}
	return replica
}

// RoundTrips is a hook that counts commands, and a pipeline as one.
type RoundTrips struct {
	atomic.Int64
	// Before, if set, runs before each is sent, and is given the count.
	Before atomic.Pointer[func(int64)]
}

func (c *RoundTrips) count() {
	if n, before := c.Add(1), c.Before.Load(); before != nil {
		(*before)(n)
	}
}

// DialHook implements redis.Hook.
func (*RoundTrips) DialHook(next redis.DialHook) redis.DialHook { return next }

// ProcessHook implements redis.Hook.
func (c *RoundTrips) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		c.count()
		return next(ctx, cmd)
	}
}

// ProcessPipelineHook implements redis.Hook.
func (c *RoundTrips) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		c.count()
		return next(ctx, cmds)
	}
}
