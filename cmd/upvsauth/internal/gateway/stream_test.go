package gateway_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// stream is the client's end of server-sent events or of a WebSocket.
type stream struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
	say  func(line string) // makes the service send it
}

// openStreams returns one of each kind.
func (r *rig) openStreams(name, credential string) [2]stream {
	events := make(chan string)
	r.pages.HandleFunc("/events/"+name, func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
		for {
			_ = http.NewResponseController(w).Flush()
			select {
			case line := <-events:
				_, _ = io.WriteString(w, line)
			case <-request.Context().Done():
				return
			}
		}
	})
	r.pages.HandleFunc("/socket/"+name, func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		defer func() { _ = testkit.Must(conn, err).Close() }()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(conn, buffered)
	})
	open := func(path, headers string) stream {
		s := stream{t: r.t, conn: r.dial(r.public)}
		_, _ = fmt.Fprintf(s.conn, "GET %s%s HTTP/1.1\r\nHost: a\r\n%s%s\r\n\r\n", path, name, headers, credential)
		s.in = bufio.NewReader(s.conn)
		response, err := http.ReadResponse(s.in, nil) //nolint:bodyclose // the connection is closed instead
		if testkit.Must(0, err); response.StatusCode == http.StatusOK {
			s.in = bufio.NewReader(response.Body)
		} else if response.StatusCode != http.StatusSwitchingProtocols {
			r.t.Fatalf("%s gives %s", path, response.Status)
		}
		return s
	}
	sse, socket := open("/events/", ""), open("/socket/", "Connection: Upgrade\r\nUpgrade: websocket\r\n")
	sse.say, socket.say = func(line string) { events <- line }, func(line string) { _, _ = io.WriteString(socket.conn, line) }
	return [2]stream{sse, socket}
}

func (s stream) flows() {
	s.t.Helper()
	s.say("data: ping\n")
	if line, err := s.in.ReadString('\n'); line != "data: ping\n" {
		s.t.Fatalf("the stream gives %q, %v", line, err)
	}
}

func (s stream) ends() {
	s.t.Helper()
	if _, err := io.ReadAll(s.in); os.IsTimeout(err) {
		s.t.Error("the stream stays open")
	}
}

func TestStreamsFlowAndEndWithTheirCredential(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {header_timeout: 1s, stall_timeout: 1s, upstream_timeout: 1s}\nroutes:")
	leaver := r.session(upvstest.Self())
	leaving, staying := r.openStreams("a", leaver), r.openStreams("b", r.session(upvstest.Delegated()))
	testkit.Must(0, r.server.Reload(t.Context()))
	for _, s := range leaving {
		s.flows()
	}
	testkit.WantText(t, r.inside("/metrics").Body, "upvsauth_open_streams 4")
	r.raw(r.public, "POST /saml/logout", leaver).Want(t, 303, "")
	for _, s := range leaving {
		s.ends()
	}
	for _, s := range staying { // which by now have outlasted every timeout
		s.flows()
	}
}

func TestShutdownDrainsStreams(t *testing.T) {
	t.Parallel()
	for _, patient := range []bool{true, false} {
		r := newRig(t)
		streams := r.openStreams("a", r.token(upvstest.Self()))
		testkit.Must(0, r.server.Reload(t.Context()))
		ctx, giveUp := context.WithCancel(t.Context())
		drained := make(chan bool)
		go func() { drained <- r.shutdown(ctx) }()
		for r.inside("/readyz").Status == http.StatusOK {
			streams[0].flows()
		}
		eventually(t, "a new connection is refused", func() bool {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.public)
			if err == nil {
				_ = conn.Close()
			}
			return err != nil
		})
		streams[0].flows()
		_ = streams[0].conn.Close()
		for range 100 { // net/http has nothing left to wait for
			streams[1].flows()
		}
		for range 200 { // which takes longer than net/http needs to notice that
			r.inside("/healthz").Want(t, 200, "")
		}
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.public); err == nil {
			t.Error("a new connection is taken:", conn.Close())
		}
		if patient {
			_ = streams[1].conn.Close()
		} else {
			giveUp()
			streams[1].ends()
		}
		if <-drained != patient {
			t.Errorf("drained: %v", !patient)
		}
		giveUp()
	}
}

func TestBodiesStreamInConstantMemory(t *testing.T) {
	const size = 64 << 20
	r := newRig(t)
	r.pages.HandleFunc("/large", func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		_, _ = io.CopyN(w, zeros{}, n)
	})
	request := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, r.url+"/large", io.LimitReader(zeros{}, size)))
	request.Header.Set("Cookie", strings.TrimPrefix(r.session(upvstest.Self()), "Cookie: "))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	n, err := io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; n != size || allocated > size/8 {
		t.Errorf("%d bytes came back (%v), and %d were allocated", n, err, allocated)
	}
}
