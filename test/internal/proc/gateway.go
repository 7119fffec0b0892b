package proc

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Gateway is a running "upvsauth gateway".
type Gateway struct {
	t        testing.TB
	Dir      string // of its gateway.yaml
	Internal string // the URL of the internal listener
	Process  *os.Process
	Log      *testkit.Log
	Wait     func() error
}

// StartGateway runs tool on the gateway.yaml in dir, with the keys sp-signing and a beside
// it. text is the file but for internal_listen and audit_log.
func StartGateway(t testing.TB, tool, dir, text string, args ...string) *Gateway {
	t.Helper()
	port := Port(t)
	g := &Gateway{t: t, Dir: dir, Internal: "http://127.0.0.1:" + port, Log: &testkit.Log{}}
	testkit.WritePair(t, dir, "sp-signing")
	testkit.WritePair(t, dir, "a")
	if !strings.Contains(text, "audit_log:") {
		text += "\naudit_log: off"
	}
	file := testkit.WriteFile(t, filepath.Join(dir, "gateway.yaml"), []byte(text+"\ninternal_listen: 127.0.0.1:"+port+"\n"))
	cmd := Command(t, nil, tool, append([]string{"gateway", "--config", file}, args...)...)
	cmd.Stderr = g.Log
	testkit.Must(0, cmd.Start())
	g.Process, g.Wait = cmd.Process, sync.OnceValue(cmd.Wait)
	t.Cleanup(func() {
		if g.Kill(); t.Failed() {
			t.Logf("the gateway said:\n%.5000s", g.Log.Take())
		}
	})
	g.Await("the gateway runs")
	return g
}

// Await waits for a line in the log, and forgets the log up to there.
func (g *Gateway) Await(text string) {
	g.t.Helper()
	var log string
	defer func() {
		if !strings.Contains(log, text) {
			g.t.Log(log)
		}
	}()
	Eventually(g.t, "the gateway says "+text, func() bool {
		log += g.Log.Take()
		return strings.Contains(log, text)
	})
}

// Reload sends SIGHUP, and waits for the line that tells how it went.
func (g *Gateway) Reload(want string) {
	g.t.Helper()
	testkit.Must(0, g.Process.Signal(syscall.SIGHUP))
	g.Await(want)
}

// Kill ends the process at once.
func (g *Gateway) Kill() {
	_ = g.Process.Kill()
	_ = g.Wait()
}

// Metric reads a value at the URL of a gateway's internal listener. name is a pattern, with any labels.
func Metric(t testing.TB, internal, name string) float64 {
	t.Helper()
	text := testkit.NewBrowser(t).Get(internal + "/metrics").Body
	return testkit.Must(strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + ` (\S+)`).FindStringSubmatch(text)[1], 64))
}
