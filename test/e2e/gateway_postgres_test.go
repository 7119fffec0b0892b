package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

const postgresSection = "postgres:\n  url: {env: DATABASE_URL}\n  encryption_keys: [{env: OLD}]\n"

// startOnPostgres adds further lines after that section.
func startOnPostgres(t *testing.T, url, further string) front {
	setSessionKeys(t)
	t.Setenv("DATABASE_URL", url)
	return startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), postgresSection+further)
}

func (f front) awaitReady() {
	f.t.Helper()
	proc.Eventually(f.t, "the gateway is ready", func() bool {
		return strings.HasPrefix(testkit.NewBrowser(f.t).Get(f.gateway.Internal+"/readyz").Body, "ready")
	})
}

// awaitNotReady also sees that the log does not hold the password.
func (f front) awaitNotReady(cause string) {
	f.t.Helper()
	proc.Eventually(f.t, "the log says "+cause, func() bool {
		testkit.NewBrowser(f.t).Get(f.gateway.Internal+"/readyz").Want(f.t, http.StatusServiceUnavailable, "")
		log := f.gateway.Log.Take()
		testkit.WantNoText(f.t, log, "hunter2")
		return strings.Contains(log, cause)
	})
}

// logOut sees that the session works until then, and no longer.
func (f front) logOut(session string) {
	f.t.Helper()
	f.raw("GET /page", session).Want(f.t, 200, "")
	testkit.WantText(f.t, f.raw("POST /saml/logout", session, "Content-Length: 0").Next().URL, f.idpURL)
	f.raw("GET /page", session).Want(f.t, 401, middleware.CodeUnauthenticated)
}

func TestGatewayOnPostgres(t *testing.T) {
	server := proc.StartPostgres(t)
	const dropTables = "DROP SCHEMA public CASCADE; CREATE SCHEMA public"

	t.Run("through PgBouncer, with a plain URL", func(t *testing.T) {
		f := startOnPostgres(t, proc.PostgresURL("postgres", server.StartPgBouncer("postgres")), "")
		f.awaitReady()
		rollKeysOver(f, "postgres")
	})

	t.Run("through PgBouncer, with the schema on the role", func(t *testing.T) {
		server.Exec("CREATE ROLE app LOGIN; CREATE SCHEMA sessions AUTHORIZATION app;" + blocks(manualPage("stores.md"), "sql")[1])
		url := proc.PostgresURL("app", server.StartPgBouncer("app"))
		startOnPostgres(t, url+"&search_path=sessions", "").awaitNotReady("unsupported startup parameter: search_path")
		f := startOnPostgres(t, url, "")
		f.raw("GET /page", f.logIn("self")).Want(t, 200, "")
		if server.Count("sessions.upvsauth_sessions") == 0 {
			t.Error("the session is not in the role's schema")
		}
	})

	t.Run("a session outlives the process", func(t *testing.T) {
		f := startOnPostgres(t, server.URL, "")
		session := f.logIn("statutory")
		f.gateway.Kill()
		config := gatewayConfig + postgresSection
		next := startGateway(t, "proxy", f.service, config, "--test-idp", "--test-idp-port", strings.TrimPrefix(f.idpURL, "http://localhost:"))
		testkit.WantText(t, next.raw("GET /page", session).Want(t, 200, "").Body, "statutory")
	})

	t.Run("a logout outlives the process and the database", func(t *testing.T) {
		f := startOnPostgres(t, server.URL, "")
		ended, staying := f.logIn("self"), f.logIn("statutory")
		f.logOut(ended)
		f.gateway.Kill()
		server.Kill()
		server.Start()
		next := startGateway(t, "proxy", f.service, gatewayConfig+postgresSection, "--test-idp", "--test-idp-port", strings.TrimPrefix(f.idpURL, "http://localhost:"))
		next.raw("GET /page", ended).Want(t, 401, middleware.CodeUnauthenticated)
		next.raw("GET /page", staying).Want(t, 200, "")
	})

	t.Run("beside it, Redis keeps only the proofs", func(t *testing.T) {
		setSessionKeys(t)
		t.Setenv("DATABASE_URL", server.URL)
		cache, idp := proc.StartRedis(t, nil), upvstest.Start(t, upvstest.Config{})
		f := startGateway(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), `
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, idp_metadata: "`+write(t, t.TempDir(), "idp.xml", idp.Metadata())+`"}
bearer: {issuers: [{url: "`+idp.URL()+`", audiences: [my-api]}], dpop: {}}
routes: [{match: /, delegation: any}]
redis: {addresses: ["`+cache.Addr+`"]}
`+postgresSection)
		f.idpURL = idp.URL()
		testkit.Must(0, idp.Register([]byte(f.raw("GET /saml/metadata").Body)))
		session := f.logIn("self")
		r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, f.url+"/page", nil))
		idp.Prove(r, idp.Issue(upvstest.Self(), "my-api", upvstest.TokenOptions{DPoP: true}), "")
		proof := []string{"Authorization: " + r.Header.Get("Authorization"), "DPoP: " + r.Header.Get("DPoP")}
		f.raw("GET /page", proof...).Want(t, 200, "")
		f.raw("GET /page", proof...).Want(t, 401, middleware.CodeInvalidProof)
		f.gateway.Await("is replayed")

		testkit.Must(cache.Client().FlushAll(t.Context()).Result()) // which frees the proof, and spares the session
		f.raw("GET /page", proof...).Want(t, 200, "")
		f.logOut(session)
	})

	t.Run("ca names the server's authority", func(t *testing.T) {
		key, cert := writeLoopbackPair(t, "a")
		server.UseTLS(key, cert)
		url := strings.Replace(server.URL, "sslmode=disable", "sslmode=verify-full", 1)
		startOnPostgres(t, url, "ca: "+cert).awaitReady()
		startOnPostgres(t, url, "").awaitNotReady("unknown authority")
	})

	t.Run("migrate: false", func(t *testing.T) {
		server.Exec(dropTables)
		f := startOnPostgres(t, server.URL, "  migrate: false")
		f.awaitNotReady("the tables are missing")
		server.Exec(pgstore.Schema())
		f.raw("GET /page", f.logIn("self")).Want(t, 200, "")
	})

	t.Run("a role that does not exist", func(t *testing.T) {
		startOnPostgres(t, proc.PostgresURL("nobody:hunter2", server.Port), "").awaitNotReady("does not exist")
	})

	t.Run("a role that may not make the tables yet", func(t *testing.T) {
		server.Exec(dropTables)
		f := startOnPostgres(t, proc.PostgresURL("late", server.Port), "")
		server.Exec("CREATE ROLE late LOGIN; GRANT USAGE ON SCHEMA public TO late")
		f.gateway.Await("permission denied")
		server.Exec("GRANT CREATE ON SCHEMA public TO late")
		f.awaitReady()
	})

	t.Run("down at the start", func(t *testing.T) {
		f := startOnPostgres(t, server.URL, "")
		session := f.logIn("self")
		f.gateway.Kill()
		server.Exec(dropTables)
		server.Kill()

		f = startOnPostgres(t, proc.PostgresURL("postgres:hunter2", server.Port), "")
		f.awaitNotReady("connection refused")
		f.raw("GET /page", session).Want(t, 503, "unavailable")
		server.Start()
		f.awaitReady()
		f.raw("GET /page", f.logIn("self")).Want(t, 200, "")
	})

	t.Run("a standby comes first", func(t *testing.T) {
		standby := server.StartStandby()
		startOnPostgres(t, standby.URL, "").awaitNotReady("standby")
		f := startOnPostgres(t, "postgres://postgres@127.0.0.1:"+standby.Port+",127.0.0.1:"+server.Port+"/postgres", "")
		f.awaitReady()
		f.raw("GET /page", f.logIn("self")).Want(t, 200, "")
	})
}
