package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// This is the manual's way from keys to a login, with real processes.
func TestToolAndWebApp(t *testing.T) {
	s := shell{t, t.TempDir(), nil}
	tool, port, idpPort := built(t, "./cmd/upvsauth"), proc.Port(t), proc.Port(t)
	base, redis := "http://127.0.0.1:"+port, proc.StartRedis(t, nil)
	serve := func(port string, env []string, name string, args ...string) func() {
		cmd := proc.Command(t, env, name, args...)
		cmd.Dir = s.dir
		return proc.Serve(t, cmd, port)
	}
	program := filepath.Join(s.dir, "webapp")
	shell{t, ".", nil}.run("go", "build", "-o", program, "./testdata/webapp")
	s.run(tool, "keys")
	write(t, s.dir, "sp.xml", []byte(s.run(tool, "metadata", "--base-url", base, "--entity-id", base)))
	serve(idpPort, nil, tool, "idp", "--service", "sp.xml", "--port", idpPort)
	start := func() func() {
		stop := serve(port, []string{
			"ADDR=127.0.0.1:" + port, "BASE_URL=" + base, "REDIS_URL=redis://" + redis.Addr,
			"IDP_METADATA_URL=http://localhost:" + idpPort + "/saml/metadata", "SESSION_KEY=" + strings.Repeat("01", 32),
		}, program)
		testkit.NewBrowser(t).Get(base+"/readyz", "Connection", "close").Want(t, 200, "")
		return stop
	}

	const greeting = "Jana Vzorová acts for Príklad s.r.o."
	stop, b := start(), newChromium(t)
	b.open(base).see("Pick a persona").click("[value=statutory]").see(greeting)
	stop()
	start()
	b.open(base + "/after-a-restart").see(greeting).click("button").see("Pick a persona")
}
