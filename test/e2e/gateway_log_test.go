package e2e

import (
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// Both logs name the route, so a long one fills them with few requests.
var longRoute = "/" + strings.Repeat("a", 16<<10)

// piped is a gateway whose logs go to pipes that no one reads yet.
type piped struct {
	t          *testing.T
	url        string
	process    *os.Process
	audit, log *os.File
	ended      atomic.Bool
	refused    int
}

func startPiped(t *testing.T) *piped {
	dir, port := t.TempDir(), proc.Port(t)
	write(t, dir, "gateway.yaml", []byte("public_url: https://app.example.sk\ninternal_listen: 127.0.0.1:"+port+`
log_format: json
limits: {drain_delay: off}
bearer: {issuers: [{url: "urn:issuer", keys: a.crt, audiences: [my-api]}]}
routes: [{match: `+longRoute+`, delegation: any}]`))
	testkit.WritePair(t, dir, "a")
	pipe := func() (reader, writer *os.File) {
		reader, writer, err := os.Pipe()
		testkit.Must(0, err)
		t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
		return reader, writer
	}
	p, cmd := &piped{t: t, url: "http://127.0.0.1:" + port}, proc.Command(t, nil, built(t, "./cmd/upvsauth"), "gateway")
	cmd.Dir = dir
	p.audit, cmd.Stdout = pipe()
	p.log, cmd.Stderr = pipe()
	testkit.Must(0, cmd.Start())
	p.process = cmd.Process
	go func() { p.ended.Store(cmd.Wait() == nil) }()
	t.Cleanup(func() { _ = cmd.Process.Kill() })
	proc.Eventually(t, "the gateway listens", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return p
}

// refuse causes n lines in each log.
func (p *piped) refuse(n int) {
	b := testkit.NewBrowser(p.t)
	for range n {
		b.Get(p.url+"/auth/caddy", "X-Forwarded-Method", "GET", "X-Forwarded-Uri", longRoute, "Authorization", "Bearer x").Want(p.t, 401, "invalid_token")
	}
	p.refused += n
}

func (p *piped) metric(name string) int { return int(proc.Metric(p.t, p.url, name)) }

func TestStalledLogsHoldNoRequestAndTellWhatTheyLost(t *testing.T) {
	p := startPiped(t)
	p.refuse(400)
	for _, log := range []struct {
		pipe            *os.File
		message, metric string
	}{{p.log, "upvsauth: refused", "upvsauth_log_failures_total"}, {p.audit, "decision", "upvsauth_audit_failures_total"}} {
		counted := p.metric(log.metric)
		var out testkit.Log
		var text string
		go func() { _, _ = io.Copy(&out, log.pipe) }()
		proc.Eventually(t, "the log tells of its gap", func() bool {
			text += out.Take()
			return strings.Contains(text, "has lost lines") && strings.HasSuffix(text, "\n")
		})
		arrived, told := 0, 0
		for line := range strings.Lines(text) {
			var got struct {
				Msg   string
				Lines int
			}
			if testkit.Must(0, json.Unmarshal([]byte(line), &got)); got.Msg == log.message {
				arrived++
			}
			told += got.Lines
		}
		// The operator's log may also have lost its line about the audit log.
		if extra := arrived + told - p.refused; told != counted || told == 0 || extra != 0 && (extra != 1 || log.pipe != p.log) {
			t.Errorf("of %d lines %d have arrived, the log tells of %d, and %s is %d", p.refused, arrived, told, log.metric, counted)
		}
	}
}

func TestStalledLogsHoldNoReloadAndNoStop(t *testing.T) {
	p := startPiped(t)
	p.refuse(100)
	testkit.Must(0, p.process.Signal(syscall.SIGHUP))
	proc.Eventually(t, "the gateway reloads", func() bool { return p.metric(`upvsauth_reloads_total\{result="ok"\}`) == 1 })
	p.refuse(1)
	testkit.Must(0, p.process.Signal(syscall.SIGTERM))
	proc.Eventually(t, "the gateway ends well", p.ended.Load)
}

func TestGatewayOutlivesTheReadersOfItsLogs(t *testing.T) {
	p := startPiped(t)
	_, _ = p.audit.Close(), p.log.Close()
	p.refuse(2)
	proc.Eventually(t, "the losses are counted", func() bool {
		return p.metric("upvsauth_audit_failures_total") == 2 && p.metric("upvsauth_log_failures_total") >= 2
	})
}

func TestAReloadDoesNotWaitForTheReaderOfANamedPipe(t *testing.T) {
	name := filepath.Join(t.TempDir(), "audit")
	testkit.Must(0, syscall.Mkfifo(name, 0o600))
	reader := testkit.Must(os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)) //nolint:gosec // the test's own
	f := startBehind(t, "proxy", proc.Port(t), gatewayConfig+"audit_log: "+name)
	f.gateway.Reload("upvsauth: reloaded")
	testkit.Must(0, reader.Close())
	f.gateway.Reload("nothing has changed\" cause=\"audit_log: open")
}
