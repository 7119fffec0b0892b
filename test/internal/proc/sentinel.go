package proc

import (
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// MasterName is what the Sentinels call the master.
const MasterName = "sessions"

// StartPair returns a master and a replica that follows it.
func StartPair(t testing.TB, lines []string) (master, replica *Redis) {
	lines = append(slices.Clone(lines), "repl-diskless-sync-delay 0")
	master = StartRedis(t, lines)
	replica = StartRedis(t, append(lines, "replicaof 127.0.0.1 "+master.Port))
	master.AwaitReplica()
	return master, replica
}

// AwaitReplica waits until a replica confirms a write.
func (r *Redis) AwaitReplica() {
	ctx, client := r.t.Context(), r.Client()
	Eventually(r.t, "the replica follows", func() bool {
		pipe := client.Pipeline()
		pipe.Publish(ctx, "probe", "")
		wait := pipe.Do(ctx, "WAIT", 1, 100)
		_, err := pipe.Exec(ctx)
		return err == nil && wait.Val() == int64(1)
	})
}

// Sentinels are three, with a quorum of two.
type Sentinels struct {
	t         testing.TB
	Addrs     []string // for clients: all but the one that leads a planned failover
	followers []*Redis
	clients   []*redis.SentinelClient
}

// StartSentinels returns once they know each other and the master's replica.
func StartSentinels(t testing.TB, master *Redis) *Sentinels {
	ctx, s := t.Context(), &Sentinels{t: t}
	for i := range 3 {
		server := StartRedis(t, []string{
			"sentinel monitor " + MasterName + " 127.0.0.1 " + master.Port + " 2",
			"sentinel down-after-milliseconds " + MasterName + " 3000",
			"sentinel failover-timeout " + MasterName + " 4000",
		}, "--sentinel")
		// Shorter pauses, and no half-minute halt when the machine stalls. Only Redis 7 has this.
		testkit.Must(server.Client().Do(ctx, "SENTINEL", "DEBUG", "publish-period", 500, "info-period", 1000, "tilt-trigger", 60000).Result())
		client := redis.NewSentinelClient(&redis.Options{Addr: server.Addr})
		t.Cleanup(func() { _ = client.Close() })
		if s.clients = append(s.clients, client); i > 0 {
			s.Addrs, s.followers = append(s.Addrs, server.Addr), append(s.followers, server)
		}
	}
	s.await("the Sentinels have met", func(master map[string]string) bool {
		return master["num-other-sentinels"] == "2" && master["num-slaves"] == "1"
	})
	return s
}

// FailOver has the replica promoted by plan. Clients hear of it only once
// meanwhile has returned, which widens the moment in which there are two masters.
func (s *Sentinels) FailOver(replica *Redis, meanwhile func()) {
	for _, follower := range s.followers {
		defer follower.Freeze()()
	}
	Eventually(s.t, "a failover begins", func() bool { return s.clients[0].Failover(s.t.Context(), MasterName).Err() == nil })
	client := replica.Client()
	Eventually(s.t, "the replica is promoted", func() bool {
		return strings.Contains(client.Info(s.t.Context(), "replication").Val(), "role:master")
	})
	meanwhile()
}

// FreezeFirst freezes the Sentinel at Addrs[0] for good. The others still have their quorum.
func (s *Sentinels) FreezeFirst() {
	s.followers[0].Freeze()
	s.clients = slices.Delete(s.clients, 1, 2)
}

// AwaitMaster waits until all name the server.
func (s *Sentinels) AwaitMaster(server *Redis) {
	s.await("the Sentinels name the new master", func(master map[string]string) bool {
		return master["port"] == server.Port && !strings.Contains(master["flags"], "down")
	})
}

func (s *Sentinels) await(what string, done func(master map[string]string) bool) {
	for _, client := range s.clients {
		Eventually(s.t, what, func() bool { return done(client.Master(s.t.Context(), MasterName).Val()) })
	}
}
