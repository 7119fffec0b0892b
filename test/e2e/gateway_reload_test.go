package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const (
	tokensInUse     = 20_000
	tokensPerReload = 1000
)

// reloadedStore is a session store under reloads.
type reloadedStore struct {
	section     string
	changes     map[int][2]string // the old and the new text of gateway.yaml, by the reload's number
	connections func() int        // that the gateway has open
	limit       int
}

var keyChanges = map[int][2]string{4: {"[{env: OLD}]", "[{env: OLD}, {env: NEW}]"}, 8: {"[{env: OLD}, {env: NEW}]", "[{env: NEW}, {env: OLD}]"}}

func TestTwentyReloadsUnderLoad(t *testing.T) {
	setSessionKeys(t)
	key := testkit.EdKey("a")
	issuer := testkit.NewIssuer(t, key)
	tokens := make([]string, tokensInUse)
	for n := range tokens {
		id := testkit.JSON{"jti": testkit.Quote(fmt.Sprintf("%0300d", n))} // long, so that a token has about 1 KB
		tokens[n] = "Bearer " + key.Sign(testkit.Claims(issuer.URL, time.Now()).With(id))
	}
	t.Run("memory", func(t *testing.T) {
		reloadUnderLoad(t, issuer.URL, tokens, reloadedStore{connections: func() int { return 0 }})
	})
	t.Run("Redis", func(t *testing.T) {
		server := proc.StartRedis(t, nil)
		client := server.Client()
		reloadUnderLoad(t, issuer.URL, tokens, reloadedStore{
			section: "redis: {addresses: ['" + server.Addr + "'], encryption_keys: [{env: OLD}]}", changes: keyChanges,
			connections: func() int { return strings.Count(client.ClientList(t.Context()).Val(), "\n") - 1 },
			limit:       10 * runtime.GOMAXPROCS(0), // the size of go-redis's pool
		})
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		server := proc.StartPostgres(t)
		server.Exec("CREATE ROLE app LOGIN CONNECTION LIMIT 8; GRANT ALL ON SCHEMA public TO app")
		t.Setenv("DATABASE_URL", proc.PostgresURL("app", server.Port))
		t.Setenv("NEXT_URL", proc.PostgresURL("app:changed", server.Port)+"&application_name=next")
		db := proc.OpenDB(t, "pgx", server.URL)
		count := func(where string) (n int) {
			testkit.Must(0, db.QueryRowContext(t.Context(), "SELECT count(*) FROM pg_stat_activity WHERE usename = 'app' AND "+where).Scan(&n))
			return n
		}
		reloadUnderLoad(t, issuer.URL, tokens, reloadedStore{
			section: postgresSection + "  max_connections: 4",
			changes: map[int][2]string{2: {"max_connections: 4", "max_connections: 6"}, 4: keyChanges[4], 8: keyChanges[8], 20: {"DATABASE_URL", "NEXT_URL"}},
			// The trial of a new URL takes one connection more, so the role's limit is what bounds the last reload.
			connections: func() int { return max(count("application_name <> 'next'"), count("application_name = 'next'")-1) },
			limit:       6,
		})
		if old := count("application_name <> 'next'"); old != 0 {
			t.Errorf("%d connections of the old URL are still open", old)
		}
	})
}

func reloadUnderLoad(t *testing.T, issuer string, tokens []string, store reloadedStore) {
	idp := testkit.StartChangingIdP(t, nil)
	config := strings.NewReplacer("https://issuer.invalid", issuer, "saml: {", "saml: {idp_metadata: '"+write(t, t.TempDir(), "idp.xml", idp.Old.Metadata())+"', ").Replace(gatewayConfig)
	f := startGateway(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), config+store.section)
	f.idpURL = idp.Old.URL()
	idp.Register([]byte(f.raw("GET /saml/metadata").Body))
	session := strings.TrimPrefix(f.logIn("self"), "Cookie: ")

	var sent, failed, peakConnections atomic.Int64
	var done atomic.Bool
	var workers sync.WaitGroup
	stop := sync.OnceFunc(func() {
		done.Store(true)
		workers.Wait()
	})
	defer stop()
	for range 8 {
		b := testkit.NewBrowser(t)
		b.Client.Transport = &http.Transport{}
		post := func(header, value string) { // Go's client would hide a dropped GET by sending it again
			if page := b.Post(f.url+"/page", map[string][]string{"a": {"1"}}, header, value); page.Status != 200 && failed.Add(1) == 1 {
				t.Errorf("with %s: %d %.200s", header, page.Status, page.Body)
			}
		}
		workers.Go(func() {
			for !done.Load() {
				n := sent.Add(1)
				post("Authorization", tokens[n%tokensInUse])
				if n > tokensInUse && n%8 == 0 {
					post("Cookie", session)
				}
			}
		})
	}
	awaitTokens := func(count int64) {
		goal := sent.Load() + count
		testkit.Poll(t, 20*time.Millisecond, 3*time.Minute, "requests go on", func() bool {
			peakConnections.Store(max(peakConnections.Load(), int64(store.connections())))
			return sent.Load() > goal
		})
	}
	awaitTokens(tokensInUse)
	crowd := testkit.StartCrowd(t, idp, f.url)
	awaitTokens(tokensPerReload)
	before := peakMemory(f) >> 20

	changes := map[int][2]string{
		3: {"idle_timeout: 20m", "idle_timeout: 30m"}, 6: {"routes:", "routes:\n  - {match: /new/, access: public}"},
		12: {"audience: service", "audience: service, lifetime: 4m"}, 17: {"[my-api]", "[my-api, other]"},
	}
	for n := 1; n <= 20; n++ {
		change, forAll := changes[n]
		if !forAll {
			change = store.changes[n] // an empty pair changes nothing
		}
		f.reloadWith(change[0], change[1], "upvsauth: reloaded")
		awaitTokens(tokensPerReload)
	}
	crowd.WantNoFailure("during the reloads")
	stop()

	after := peakMemory(f) >> 20
	t.Logf("%d tokens sent, %d requests failed, at most %d connections, peak memory %d MiB before the reloads and %d after",
		sent.Load(), failed.Load(), peakConnections.Load(), before, after)
	if peakConnections.Load() > int64(store.limit) {
		t.Errorf("the gateway had more than %d connections", store.limit)
	}
	if after > before+40 { // garbage alone can reach 32 MiB and a third of the live heap
		t.Error("the reloads have taken memory")
	}
}

func TestReloadAsksPostgresForItsSchema(t *testing.T) {
	t.Parallel()
	server := proc.StartPostgres(t)
	server.Exec(`CREATE ROLE app LOGIN SUPERUSER; CREATE ROLE twin LOGIN SUPERUSER; CREATE ROLE owner LOGIN SUPERUSER; CREATE ROLE preset LOGIN SUPERUSER;
		CREATE SCHEMA other; ALTER ROLE preset SET search_path = other; CREATE SCHEMA owner; CREATE TABLE owner.upvsauth_sessions ()`)
	dir := t.TempDir()
	setURL := func(role, parameters string) string {
		return write(t, dir, "url", []byte(proc.PostgresURL(role, server.Port)+parameters))
	}
	f := startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), "postgres: {url: {file: '"+setURL("app", "")+"'}}")
	session := f.logIn("self")
	const moved, taken = `postgres.url now leads to the schema \"o`, "upvsauth: reloaded"
	for _, c := range []struct{ role, parameters, want string }{
		{"app", "&options=-csearch_path%3Dother", moved}, {"app", "&options=--search_path%3Dother", moved}, {"app", "&search_path=other", moved},
		{"preset", "", moved}, {"owner", "", moved}, // by the role's own setting, and by "$user"
		{"twin", "", taken}, {"app", "&search_path=public", taken}, {"app", "&options=-csearch_path%3Dother,public", taken},
	} {
		setURL(c.role, c.parameters)
		f.gateway.Reload(c.want)
		f.raw("GET /page", session).Want(t, 200, "")
	}
	if n := server.Count("pg_tables WHERE schemaname = 'other'"); n != 0 {
		t.Errorf("the refused reloads have made %d tables", n)
	}

	// Pages still work while Ready fails, so a URL that leads nowhere must not replace the one in force.
	server.Exec("ALTER TABLE upvsauth_used RENAME TO moved")
	write(t, dir, "url", []byte(strings.Replace(proc.PostgresURL("app", server.Port), "sslmode=disable", "sslmode=require", 1)+"&options=-csearch_path%3Dother,public"))
	f.gateway.Reload("the new postgres.url does not work")
	f.raw("GET /page", session).Want(t, 200, "")
	server.Exec("ALTER TABLE moved RENAME TO upvsauth_used")

	// The old URL can no longer be asked, as when its role has expired.
	server.Exec("ALTER ROLE app NOLOGIN; SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'app'")
	setURL("twin", "&options=-csearch_path%3Dother")
	f.gateway.Reload("the old URL cannot be asked for its schema")
	setURL("twin", "&options=-csearch_path%3Dother,public")
	f.gateway.Reload(taken)
	f.raw("GET /page", session).Want(t, 200, "")
}

// silentDatabase accepts connections, and never answers. contacted gets a value for the first one.
func silentDatabase(t *testing.T) (url string, contacted <-chan struct{}) {
	listener := testkit.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	first := make(chan struct{})
	go func() {
		tell := sync.OnceFunc(func() { close(first) })
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			tell()
			go func() {
				_, _ = io.Copy(io.Discard, conn)
				_ = conn.Close()
			}()
		}
	}()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return proc.PostgresURL("app", port), first
}

func TestAStopIsHeardDuringAReload(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		dir := t.TempDir()
		name := write(t, dir, "url", []byte(proc.PostgresURL("app", proc.Port(t))))
		f := startBehind(t, "proxy", proc.Port(t), gatewayConfig+"limits: {drain_delay: off}\npostgres: {url: {file: '"+name+"'}}")
		silent, contacted := silentDatabase(t)
		write(t, dir, "url", []byte(silent))
		testkit.Must(0, f.gateway.Process.Signal(syscall.SIGHUP))
		<-contacted
		testkit.Must(0, f.gateway.Process.Signal(signal))
		testkit.Must(0, f.gateway.Wait())
		log := f.gateway.Log.Take()
		testkit.WantText(t, log, "drained=true")
		testkit.WantNoText(t, log, "upvsauth: reloaded", "deadline exceeded", "timeout") // so it has not waited for the database
	}
}

func TestAStopIsHeardDuringTheStart(t *testing.T) {
	t.Parallel()
	dir, tool := t.TempDir(), built(t, "./cmd/upvsauth")
	silent, contacted := silentDatabase(t)
	testkit.WritePair(t, dir, "sp-signing")
	testkit.WritePair(t, dir, "a")
	address := "127.0.0.1:" + proc.Port(t)
	name := write(t, dir, "gateway.yaml", []byte("public_url: http://"+address+"\nlisten: "+address+"\nupstream: http://127.0.0.1:"+proc.Port(t)+
		gatewayConfig+"postgres: {url: {env: DATABASE_URL}}"))
	cmd := proc.Command(t, []string{"DATABASE_URL=" + silent}, tool, "gateway", "--config", name, "--test-idp", "--test-idp-port", proc.Port(t))
	var log testkit.Log
	cmd.Stderr = &log
	testkit.Must(0, cmd.Start())
	<-contacted
	testkit.Must(0, cmd.Process.Signal(syscall.SIGINT))
	testkit.Must(0, cmd.Wait())
	testkit.WantText(t, log.Take(), "stopped during the start")
}
