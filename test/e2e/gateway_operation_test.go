package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

func serveOnAPort(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	_, port, _ := net.SplitHostPort(server.Listener.Addr().String())
	return port
}

func echoHeader(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Header.Get(name)) } //nolint:gosec // not a page
}

func TestNodeAndBearerVerifyTheGatewaysToken(t *testing.T) {
	f, want := startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Token")), ""), upvstest.Delegated().Principal()
	token := f.raw("GET /", f.logIn("delegated")).Body
	node := func(token, audience string) string {
		cmd := proc.Command(t, nil, "node", "oidc-provider/verify.js", f.gateway.Internal+"/jwks", f.url, audience)
		cmd.Stdin = strings.NewReader(token)
		return proc.Output(t, cmd)
	}
	testkit.WantText(t, node(token, "service"), fmt.Sprint(want.Actor.ID, " ", want.Subject.ID, " 1 3"))
	testkit.WantText(t, node(token, "another"), "ERR_JWT_CLAIM_VALIDATION_FAILED")
	testkit.WantText(t, node(token[:len(token)-8]+"AAAAAAAA", "service"), "ERR_JWS_SIGNATURE_VERIFICATION_FAILED")

	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: f.url, JWKSURL: f.gateway.Internal + "/jwks", Audiences: []string{"service"}}}}))
	defer func() { _ = tokens.Close() }()
	if p, err := tokens.Authenticate(&http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}}); fmt.Sprint(p, p.Roles()) != fmt.Sprint(want, want.Roles()) {
		t.Errorf("%v, %v", p, err)
	}
}

func TestTenReloadsUnderLoadDropNothing(t *testing.T) {
	for name, store := range map[string]func() string{
		"memory": func() string { return "" },
		"Redis":  func() string { return "redis: {addresses: ['" + proc.StartRedis(t, nil).Addr + "']}" },
		"Sentinel": func() string {
			sentinel := proc.StartRedis(t, []string{"sentinel monitor sessions 127.0.0.1 " + proc.StartRedis(t, nil).Port + " 1"}, "--sentinel")
			return "redis: {addresses: ['" + sentinel.Addr + "'], master_name: sessions}"
		},
		"Cluster": func() string { return "redis: {addresses: ['" + proc.StartCluster(t)[0].Addr + "'], cluster: true}" },
	} {
		t.Run(name, func(t *testing.T) {
			f := startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), store())
			token := strings.Split(testkit.NewBrowser(t).Post(f.idpURL+"/token", map[string][]string{"persona": {"self"}, "audience": {"my-api"}}).Body, `"`)[3]
			var served atomic.Int64
			var done atomic.Bool
			var clients sync.WaitGroup
			for i := range 8 {
				want := []string{"self", "statutory", "delegated"}[i%3]
				header, value, _ := strings.Cut(f.logIn(want), ": ")
				if i == 0 {
					header, value = "Authorization", "Bearer "+token
				}
				b := testkit.NewBrowser(t)
				b.Client.Transport = &http.Transport{DisableKeepAlives: i%2 == 1}
				clients.Go(func() {
					// Go's client would hide a dropped GET by sending it again, but not a POST.
					for !done.Load() && served.Add(1) < 200_000 {
						if page := b.Post(f.url+"/page", map[string][]string{"a": {"1"}}, header, value); page.Status != 200 || page.Body != want {
							t.Errorf("%d: %.200s", page.Status, page.Body)
							return
						}
					}
				})
			}
			func() {
				defer clients.Wait()
				defer done.Store(true)
				for range 10 {
					before := served.Load()
					f.gateway.Reload("upvsauth: reloaded")
					proc.Eventually(t, "requests go on", func() bool { return served.Load() > before+100 })
				}
			}()
			t.Logf("%d requests", served.Load())
			testkit.WantText(t, testkit.NewBrowser(t).Get(f.gateway.Internal+"/metrics").Body, `upvsauth_reloads_total{result="ok"} 10`)
		})
	}
}

func TestSignals(t *testing.T) {
	arrived, release := make(chan struct{}), make(chan struct{})
	service := serveOnAPort(t, func(w http.ResponseWriter, _ *http.Request) {
		close(arrived)
		<-release
		_, _ = io.WriteString(w, "finished")
	})
	dir, address := t.TempDir(), "127.0.0.1:"+proc.Port(t)
	g := proc.StartGateway(t, built(t, "./cmd/upvsauth"), dir, "public_url: http://"+address+"\nlisten: "+address+"\nupstream: http://127.0.0.1:"+service+gatewayConfig+"limits: {drain_delay: off}",
		"--test-idp", "--test-idp-port", proc.Port(t))
	testkit.Must(0, os.WriteFile(filepath.Join(dir, "gateway.yaml"), []byte("routes:\n"), 0o600))
	g.Reload("gateway.yaml:1: routes has no value")

	answer := make(chan string)
	go func() { answer <- testkit.NewBrowser(t).Get("http://" + address + "/public/").Body }()
	<-arrived
	testkit.Must(0, g.Process.Signal(syscall.SIGTERM))
	proc.Eventually(t, "the gateway drains", func() bool { return testkit.NewBrowser(t).Get(g.Internal+"/readyz").Status == 503 })
	close(release)
	if body, err := <-answer, g.Wait(); body != "finished" || err != nil {
		t.Errorf("the open request got %q, and the gateway ended with %v", body, err)
	}
	g.Await("drained=true")
}
