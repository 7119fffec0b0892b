// Package proc runs other people's servers on loopback for the length of a test.
package proc

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Port returns one that was free a moment ago.
func Port(t testing.TB) string { return testkit.Port(t) }

// Command prepares a program, with env added. A missing one fails the test.
func Command(t testing.TB, env []string, name string, args ...string) *exec.Cmd {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil { // Debian's place for servers is only on root's PATH
		if found, err := exec.LookPath("/usr/sbin/" + name); err == nil {
			return Command(t, env, found, args...)
		}
		t.Fatalf("%s is not installed; test/needs.sh installs or names what is needed", name)
	}
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), name, args...) //nolint:gosec // the tests name the programs
	cmd.Env = append(os.Environ(), env...)
	return cmd
}

// FromConda returns the path of a program that test/needs.sh has installed from conda-forge.
func FromConda(name, version string) string {
	return testkit.Must(filepath.Abs("../../.tools/conda/" + name + "-" + version + "/bin/" + name))
}

// Output runs cmd, which must succeed.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var errors testkit.Log
	cmd.Stderr = &errors
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, out, errors.Take())
	}
	return string(out)
}

// Serve starts cmd and waits until it listens on port. It is killed by stop, or
// when the test ends; its output is shown if the test has failed.
func Serve(t testing.TB, cmd *exec.Cmd, port string) (stop func()) {
	t.Helper()
	var output testkit.Log
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(func() {
		if stop(); t.Failed() {
			t.Logf("%s said:\n%s", cmd.Path, output.Take())
		}
	})
	Eventually(t, cmd.Path+" listens", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return stop
}

// Eventually polls another process, whose clock cannot be injected, for at most
// a minute and a half.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	testkit.Poll(t, 25*time.Millisecond, 90*time.Second, what, done)
}
