package gateway_test

import (
	"encoding/pem"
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
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

// onEveryTransport runs a test with the service behind each kind of upstream. Each takes
// both HTTP/1.1 and HTTP/2.
func onEveryTransport(t *testing.T, test func(t *testing.T, r *rig), edits ...string) {
	for _, kind := range []string{"http", "https", "unix"} {
		t.Run(kind, func(t *testing.T) {
			r := prepare(t, edits...)
			service := httptest.NewUnstartedServer(r.service.Config.Handler)
			t.Cleanup(service.Close)
			service.Config.Protocols = new(http.Protocols)
			service.Config.Protocols.SetHTTP1(true)
			service.Config.Protocols.SetHTTP2(true)
			service.Config.Protocols.SetUnencryptedHTTP2(true)
			upstream := kind + "://" + service.Listener.Addr().String()
			if kind == "unix" {
				dir := testkit.Must(os.MkdirTemp("", "s")) //nolint:usetesting // a socket's path must be short
				t.Cleanup(func() { _ = os.RemoveAll(dir) })
				_ = service.Listener.Close()
				service.Listener = testkit.Must(new(net.ListenConfig).Listen(t.Context(), "unix", filepath.Join(dir, "s")))
				upstream = "unix:" + filepath.Join(dir, "s")
			}
			if service.EnableHTTP2 = true; kind == "https" {
				service.StartTLS()
				testkit.WriteFile(t, filepath.Join(r.dir, "ca.crt"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: service.Certificate().Raw}))
				upstream += "\nca: ca.crt"
			} else {
				service.Start()
			}
			r.edit("$UPSTREAM", upstream+"\ngrpc: true")
			r.start()
			test(t, r)
		})
	}
}

func TestOnlyACallTravelsOverHTTP2(t *testing.T) {
	t.Parallel()
	onEveryTransport(t, func(t *testing.T, r *rig) {
		r.pages.HandleFunc("/public/", func(w http.ResponseWriter, request *http.Request) {
			_, _ = fmt.Fprint(w, request.Proto, " ", request.Host, request.Header["Upgrade"], request.Header["Upvs-Actor"]) //nolint:gosec // not a page
		})
		testkit.WantText(t, r.call("POST /public/", grpcType, "Upvs-Actor: x").Body, "HTTP/2.0 "+r.public+"[] []")
		testkit.WantText(t, r.call("POST /public/").Body, "HTTP/1.1 "+r.public+"[] []")
		upgrade := r.raw(r.public, "POST /public/", grpcType, "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: ")
		testkit.WantText(t, upgrade.Want(t, 200, "").Body, "HTTP/1.1 "+r.public+"[] []")
	})
}

func TestABrokenUploadNeverLooksWhole(t *testing.T) {
	t.Parallel()
	onEveryTransport(t, func(t *testing.T, r *rig) {
		begun, ended := make(chan struct{}), make(chan error)
		r.pages.HandleFunc("/public/", func(_ http.ResponseWriter, request *http.Request) {
			begun <- struct{}{}
			_, err := io.Copy(io.Discard, request.Body)
			ended <- err
		})
		for _, kind := range []string{grpcType, "Content-Type: text/plain"} {
			for size, whole := range map[int64]bool{1000: true, 1001: false} {
				body, upload := io.Pipe()
				go func() {
					<-begun
					_, _ = io.CopyN(upload, zeros{}, size)
					if _ = upload.Close(); (<-ended == nil) != whole {
						t.Errorf("%s of %d bytes is whole: %v", kind, size, !whole)
					}
					begun <- struct{}{}
				}()
				response := testkit.Must(r.overHTTP2(r.public, "POST /public/", body, kind)) //nolint:bodyclose // it is, on the next line
				_ = response.Body.Close()
				if refused := response.StatusCode == http.StatusRequestEntityTooLarge || response.Header.Get("Grpc-Status") == "8"; refused == whole {
					t.Errorf("%s of %d bytes: %v", kind, size, response)
				}
				<-begun
			}
		}
	}, "routes:", "limits: {max_body_bytes: 1000}\nroutes:")
}

func TestNoRequestIsSentNearTheAnnouncedEndOfAConnection(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		announced, limits string
		closedWithin      time.Duration // zero if the connection is used again
	}{{"max=5, Timeout=2", "{}", 2 * time.Second}, {"timeout=0", "{}", time.Second}, {"", "{upstream_keep_alive: 1s}", 2 * time.Second}, {"timeout=600", "{}", 0}, {"timeout=soon", "{}", 0}} {
		r := prepare(t, "routes:", "limits: "+c.limits+"\nroutes:")
		var closed sync.Map
		service := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			w.Header().Set("Keep-Alive", c.announced)
			_, _ = io.WriteString(w, request.RemoteAddr) //nolint:gosec // not a page
		}))
		service.Config.ConnState = func(conn net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				closed.Store(conn.RemoteAddr().String(), true)
			}
		}
		service.Start()
		t.Cleanup(service.Close)
		r.edit("$UPSTREAM", service.URL)
		r.start()
		connection := func() string { return r.raw(r.public, "POST /public/").Want(t, 200, "").Body }
		first, second := connection(), connection()
		if c.closedWithin == 0 { // net/http drops one now and then on a busy machine
			eventually(t, c.announced+": a connection is used again", func() bool {
				first, second = second, connection()
				return first == second
			})
			continue
		}
		if c.announced != "" && first == second {
			t.Errorf("%q: the connection from before the announcement is used again", c.announced)
		}
		testkit.Poll(t, 2*time.Millisecond, 10*c.closedWithin, c.announced+": the connection is closed", func() bool { // far below the default
			_, is := closed.Load(second)
			return is
		})
	}
}

func TestAnUnsafeRequestIsNeverSentTwice(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var runs atomic.Int64
	r.pages.HandleFunc("/public/pay", func(http.ResponseWriter, *http.Request) {
		runs.Add(1)
		panic(http.ErrAbortHandler)
	})
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		testkit.WantText(t, seen(r.raw(r.public, "POST /public/", name+": k1")).Header.Get(name), "k1") // which leaves a connection to use again
		r.raw(r.public, "POST /public/pay", name+": k2").Want(t, 502, middleware.Code("upstream_failed"))
		if n := runs.Swap(0); n != 1 {
			t.Errorf("with %s it runs %d times", name, n)
		}
	}
}

func TestASocketThatIsMissingIsNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t, "$UPSTREAM", "unix:/nowhere/app.sock")
	r.raw(r.public, "GET /public/").Want(t, 502, middleware.CodeUnavailable)
	testkit.WantText(t, strings.ReplaceAll(r.log.Take(), `\`, "/"), "nowhere/app.sock")
}
