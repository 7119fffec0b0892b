package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// With no retries, the balancer hides no failure.
const balancerConfig = `defaults
	mode http
	retries 0
	timeout connect 30s
	timeout check 30s
	timeout client 30s
	timeout server 30s
listen gateways
	bind 127.0.0.1:%s
	balance roundrobin
	http-response set-header Instance %%s
	option httpchk GET /servingz
	default-server check inter 200ms fall 2 rise 1
`

// balanced is a gateway that keeps its ports over a restart.
type balanced struct {
	file, port string
	cmd        *exec.Cmd
	served     atomic.Int64
}

func (i *balanced) start(t *testing.T) {
	i.cmd = proc.Command(t, nil, built(t, "./cmd/upvsauth"), "gateway", "--config", i.file)
	proc.Serve(t, i.cmd, i.port)
}

func (i *balanced) awaitTraffic(t *testing.T) {
	before := i.served.Load()
	proc.Eventually(t, "the balancer uses the instance", func() bool { return t.Failed() || i.served.Load() > before+50 })
}

func TestTenRollingRestartsBehindHAProxyFailNoRequest(t *testing.T) {
	dir, front, idp := t.TempDir(), proc.Port(t), upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")})
	public := "http://127.0.0.1:" + front
	testkit.WritePair(t, dir, "sp-signing")
	write(t, dir, "idp.xml", idp.Metadata())
	common := fmt.Sprintf(`public_url: %s
upstream: http://127.0.0.1:%s
saml: {entity_id: "urn:test", idp_metadata: idp.xml, signing: {key: sp-signing.key, certificate: sp-signing.crt}}
bearer: {issuers: [{url: %q, audiences: [my-api]}]}
redis: {addresses: [%q]}
audit_log: off
limits: {drain_delay: 2s}
routes: [{match: /, delegation: any}]
`, public, serveOnAPort(t, echoHeader("Upvs-Delegation")), idp.URL(), proc.StartRedis(t, nil).Addr)

	instances, balancer := map[string]*balanced{"a": {}, "b": {}}, fmt.Sprintf(balancerConfig, front)
	for name, i := range instances {
		internal := proc.Port(t)
		i.port = proc.Port(t)
		i.file = write(t, dir, name+".yaml", []byte(common+"listen: 127.0.0.1:"+i.port+"\ninternal_listen: 127.0.0.1:"+internal))
		i.start(t)
		balancer += "\tserver " + name + " 127.0.0.1:" + i.port + " port " + internal + "\n"
	}
	proc.Serve(t, proc.Command(t, nil, "haproxy", "-db", "-f", write(t, dir, "haproxy.cfg", []byte(balancer))), front)
	citizen := testkit.NewBrowser(t)
	testkit.Must(0, idp.Register([]byte(citizen.Get(public+"/saml/metadata").Want(t, 200, "").Body)))
	citizen.LogInAt(idp, public+"/saml/login", upvstest.Self())
	credentials := [][]string{{"Cookie", citizen.Cookies(public)[0].String()}, {"Authorization", "Bearer " + idp.Token(upvstest.Self(), "my-api")}}

	var done atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer done.Store(true)
	for n := range 8 {
		b := testkit.NewBrowser(t)
		b.Client.Transport = &http.Transport{DisableKeepAlives: n < 2}
		clients.Go(func() {
			// Go's client would hide a dropped GET by sending it again, but not a POST.
			for sent := 0; !done.Load() && sent < 500_000; sent++ {
				page := b.Post(public+"/page", map[string][]string{"a": {"1"}}, credentials[n%2]...)
				if page.Status != 200 || page.Body != "self" {
					t.Errorf("%d: %.200s", page.Status, page.Body)
					return
				}
				instances[page.Header.Get("Instance")].served.Add(1)
			}
		})
	}
	for n := 0; n < 10 && !t.Failed(); n++ {
		i := instances[[]string{"a", "b"}[n%2]]
		testkit.Must(0, i.cmd.Process.Signal(syscall.SIGTERM))
		testkit.Must(0, i.cmd.Wait())
		i.start(t)
		i.awaitTraffic(t)
	}
	t.Logf("%d requests", instances["a"].served.Load()+instances["b"].served.Load())
}

func TestCtrlCAndASecondSignalSkipTheDelay(t *testing.T) {
	for _, signals := range [][]os.Signal{{os.Interrupt}, {syscall.SIGTERM, syscall.SIGTERM}} {
		f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), gatewayConfig+"limits: {drain_delay: 1h, drain_timeout: 2h}")
		for n, signal := range signals {
			if n > 0 {
				proc.Eventually(t, "the gateway drains", func() bool { return testkit.NewBrowser(t).Get(f.gateway.Internal+"/servingz").Status == 503 })
				f.raw("GET /public/").Want(t, 200, "")
			}
			testkit.Must(0, f.gateway.Process.Signal(signal))
		}
		f.gateway.Await("upvsauth: stopped")
		testkit.Must(0, f.gateway.Wait())
	}
}
