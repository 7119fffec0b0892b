// Package testkit is what the project's tests share: a clock, a log, keys, a
// token issuer, a browser and a SAML service.
package testkit

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/upvstest"
)

// Must returns value, and panics on an error in a test's setup.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// WantError fails unless err holds every one of parts.
func WantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one with %q", parts)
	}
	WantText(t, err.Error(), parts...)
}

// WantText fails unless text holds every one of parts.
func WantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// WantNoText fails if text holds any of parts.
func WantNoText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q must not be in:\n%s", part, text)
		}
	}
}

// Clock stands still until it is moved. The zero value is at [Epoch].
type Clock struct{ offset atomic.Int64 }

// Epoch is where a Clock starts.
var Epoch = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return Epoch.Add(time.Duration(c.offset.Load())) }

// Advance moves the clock.
func (c *Clock) Advance(d time.Duration) { c.offset.Add(int64(d)) }

// Log collects what is written to it.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// Logger logs here, at every level.
func (l *Log) Logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

// Take returns the text since the last call.
func (l *Log) Take() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.text.Reset()
	return l.text.String()
}

var keys sync.Map

// Key returns the RSA key of a name, the same one throughout the process.
func Key(name string) tls.Certificate {
	value, _ := keys.LoadOrStore(name, sync.OnceValue(upvstest.NewKey))
	generate, _ := value.(func() tls.Certificate)
	return generate()
}

// sourceDir is that of the package under test, where go test starts.
var sourceDir = Must(os.Getwd())

// WriteFile writes a private file, and returns its path.
func WriteFile(t testing.TB, path string, data []byte) string {
	t.Helper()
	if filepath.Dir(Must(filepath.Abs(path))) == sourceDir {
		t.Fatalf("%s would land among the sources; use t.TempDir", path)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

var usedPorts sync.Map

// Port returns one that was free a moment ago, and that it has not returned before.
// It is below the ports that systems give to other listeners and to connections,
// and above 10080, the last that browsers and Node.js refuse.
func Port(t testing.TB) string {
	t.Helper()
	for range 1000 {
		port := strconv.Itoa(10_100 + rand.IntN(19_900)) //nolint:gosec // no secret
		if _, used := usedPorts.LoadOrStore(port, true); used {
			continue
		}
		if listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:"+port); err == nil && listener.Close() == nil {
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}

// WritePair writes the key of a name as name.key and name.crt.
func WritePair(t testing.TB, dir, name string) {
	t.Helper()
	key, cert, err := dev.EncodePEM(Key(name))
	WriteFile(t, filepath.Join(dir, name+".key"), Must(key, err))
	WriteFile(t, filepath.Join(dir, name+".crt"), cert)
}

// Capture returns a captured ÚPVS message. They are not ours to ship.
func Capture(t testing.TB, name string) []byte {
	t.Helper()
	dir := os.Getenv("UPVS_CAPTURES")
	if dir == "" {
		t.Skip("set UPVS_CAPTURES to the absolute path of the captured ÚPVS messages")
	}
	data, err := os.ReadFile(filepath.Join(dir, name)) //nolint:gosec // the developer names the folder
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// HeapInUse returns the bytes of live objects.
func HeapInUse() int {
	runtime.GC()
	runtime.GC() // pools let go at the second
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc) //nolint:gosec // far below the limit
}
