package config

import (
	"crypto/tls"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// Redis is one server, a master behind Sentinel, or a Cluster.
type Redis struct {
	Options redis.UniversalOptions
	Store   redisstore.Config // without its client
}

func (f *File) readRedis(s *section) {
	r := &Redis{Options: redis.UniversalOptions{ContextTimeoutEnabled: true}}
	addresses, master, cluster, database := s.get("addresses").required(), s.get("master_name"), s.get("cluster"), s.get("database")
	for _, address := range addresses.items() {
		r.Options.Addrs = append(r.Options.Addrs, address.address())
	}
	o := &r.Options
	o.MasterName = master.text()
	o.IsClusterMode = cluster.flag()
	o.DB = database.number(0, unbounded)
	o.Username = s.get("username").text()
	o.Password = s.get("password").secret()
	o.SentinelUsername = s.get("sentinel_username").text()
	o.SentinelPassword = s.get("sentinel_password").secret()
	if s.get("tls").flag() {
		o.TLSConfig = &tls.Config{RootCAs: f.Roots}
	}
	if pair := s.get("client_certificate"); pair.given() && o.TLSConfig == nil {
		pair.fault("needs tls: true")
	} else if pair.given() {
		o.TLSConfig.Certificates = []tls.Certificate{pair.pair()}
	}
	if master.given() {
		setSentinelTimeouts(o)
	}
	switch {
	case o.IsClusterMode && (master.given() || o.DB != 0):
		cluster.fault("goes with neither master_name nor database")
	case len(o.Addrs) > 1 && !master.given() && !o.IsClusterMode:
		addresses.fault("has several, which needs master_name for Sentinel, or cluster: true")
	}
	r.Store.EncryptionKeys = s.get("encryption_keys").keys32()
	fields := libraryFields{"Prefix": s.get("prefix"), "Replicas": s.get("replicas")}
	r.Store.Prefix = fields["Prefix"].text()
	r.Store.Replicas = fields["Replicas"].number(0, unbounded)
	f.Redis = r

	// Validate the store's settings with a client of the right type. The client is never used, so it
	// never connects.
	idle := redis.NewClient(new(redis.Options))
	defer func() { _ = idle.Close() }()
	probe := redisstore.Config{Client: idle, Prefix: r.Store.Prefix, Replicas: r.Store.Replicas}
	if o.IsClusterMode {
		probe.Client = new(redis.ClusterClient)
	}
	_, err := redisstore.New(probe)
	fields.explain(err, s.value)
}

// setSentinelTimeouts lets the client leave a Sentinel that has stopped answering. go-redis asks that
// Sentinel for the master's address within DialTimeout, and tries the others only if the question
// fails before then. With these settings it fails after four attempts of at most two seconds.
func setSentinelTimeouts(o *redis.UniversalOptions) {
	o.DialTimeout = 12 * time.Second
	o.ReadTimeout = 2 * time.Second
	o.Dialer = redis.NewDialer(&redis.Options{DialTimeout: time.Second, TLSConfig: o.TLSConfig})
	o.DialerRetries = 1
}
