package redisstore_test

import (
	"fmt"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// The tests against real servers are in test/e2e.

func ExampleNew() {
	client := redis.NewUniversalClient(&redis.UniversalOptions{Addrs: []string{"localhost:6379"}, ContextTimeoutEnabled: true})
	defer func() { _ = client.Close() }()

	var config websso.Config
	var err error
	config.Store, err = redisstore.New(redisstore.Config{Client: client})
	fmt.Println(err)
	// Output: <nil>
}

func TestConfigNamesEveryFault(t *testing.T) {
	_, err := redisstore.New(redisstore.Config{Prefix: "{a}", Replicas: -1, EncryptionKeys: [][]byte{make([]byte, 32), []byte("a 16-byte secret"), nil}})
	testkit.WantError(t, err, "Client is missing", "Prefix must have no braces", "Replicas is negative", "[1] has 16 bytes", "[2] has 0 bytes")
	testkit.WantNoText(t, err.Error(), "[0]", "secret")
}

func TestReplicasNeedOneMaster(t *testing.T) {
	cluster := redis.NewClusterClient(&redis.ClusterOptions{})
	defer func() { _ = cluster.Close() }()
	testkit.Must(redisstore.New(redisstore.Config{Client: cluster}))
	_, err := redisstore.New(redisstore.Config{Client: cluster, Replicas: 1})
	testkit.WantError(t, err, "Replicas needs a client of one master")
}
