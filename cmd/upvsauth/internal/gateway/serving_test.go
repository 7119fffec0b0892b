package gateway_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const ownIssuer = "bearer:\n  issuers: [{url: \"$IDP\", audiences: [my-api]}]\n"

// eventually polls what another goroutine brings about.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	testkit.Poll(t, 2*time.Millisecond, 30*time.Second, what, done)
}

func (r *rig) await(path string, status int) {
	r.t.Helper()
	eventually(r.t, path+" gives "+http.StatusText(status), func() bool { return r.inside(path).Status == status })
}

func TestServingBeginsWithTheFirstKeysAndStays(t *testing.T) {
	t.Parallel()
	key := testkit.RSAKey("a")
	late, down := testkit.NewIssuer(t), testkit.NewIssuer(t)
	late.Serve(http.NotFound)
	down.Serve(http.NotFound)
	r := newRig(t, `{url: "$IDP", `, `{url: "`+down.URL+`", audiences: [my-api]}, {url: "`+late.URL+`", `,
		"idp_metadata: idp.xml", "idp_metadata_url: "+down.URL+"/missing")
	r.inside("/readyz").Want(t, 503, "") // which waits for every download
	r.log.Take()
	testkit.WantNoText(t, r.inside("/servingz").Want(t, 503, "").Body, down.URL)
	testkit.WantText(t, r.log.Take(), "not serving yet", "the IdP's metadata", "the keys of "+down.URL, "the keys of "+late.URL)
	r.raw(r.public, "GET /servingz").Want(t, 401, middleware.CodeUnauthenticated)

	late.Publish(key)
	r.clock.Advance(time.Minute)
	r.await("/servingz", 200)
	r.inside("/readyz").Want(t, 503, "")
	r.raw(r.public, "GET /", "Authorization: Bearer "+key.Sign(testkit.Claims(late.URL, r.clock.Now()))).Want(t, 200, "")

	late.Serve(http.NotFound)
	r.clock.Advance(48 * time.Hour) // which no key outlives
	r.inside("/servingz").Want(t, 200, "")
	testkit.Must(0, r.server.Reload(t.Context()))
	r.inside("/servingz").Want(t, 200, "")
}

func TestAnIssuerThatHangsDoesNotHoldServingUp(t *testing.T) {
	t.Parallel()
	hung := testkit.NewIssuer(t)
	hung.Serve(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	r := newRig(t, "$IDP", hung.URL)
	r.inside("/servingz").Want(t, 200, "")
	testkit.WantNoText(t, r.log.Take(), "fetching keys failed")
}

func TestASavedCopyServesWhileTheMetadatasURLIsDown(t *testing.T) {
	t.Parallel()
	source := "idp_metadata_url: " + testkit.NewIssuer(t).URL + "/missing"
	newRig(t, ownIssuer, "", "idp_metadata: idp.xml", source).inside("/servingz").Want(t, 503, "")

	r := newRig(t, ownIssuer, "", "idp_metadata: idp.xml", "idp_metadata: idp.xml\n  "+source)
	r.inside("/servingz").Want(t, 200, "")
	r.raw(r.public, "GET /", r.session(upvstest.Self())).Want(t, 200, "")
}

func TestServingDoesNotAskTheStore(t *testing.T) {
	t.Parallel()
	r := newRig(t, "  keep_assertion: true", "  max_sessions: 1")
	r.inside("/readyz").Want(t, 200, "")
	r.session(upvstest.Self())
	r.inside("/readyz").Want(t, 503, "")
	testkit.WantText(t, r.log.Take(), "the store")
	r.inside("/servingz").Want(t, 200, "")
}

// kept is a connection on which one request follows another.
type kept struct {
	io.Writer
	in *bufio.Reader
}

func (r *rig) keep(address string) kept {
	conn := r.dial(address)
	return kept{conn, bufio.NewReader(conn)}
}

func (k kept) send(target string, headers ...string) {
	testkit.Must(io.WriteString(k, "GET "+target+" HTTP/1.1\r\n"+strings.Join(append(headers, "Host: a"), "\r\n")+"\r\n\r\n"))
}

// want reads an answer, and checks whether it says that it is the last.
func (k kept) want(t *testing.T, status int, last bool) {
	t.Helper()
	response := testkit.Must(http.ReadResponse(k.in, nil)) //nolint:bodyclose // it is closed below
	if _ = response.Body.Close(); response.StatusCode != status || response.Close != last {
		t.Errorf("the status is %d, and the connection ends: %v", response.StatusCode, response.Close)
	}
}

func TestADrainServesOnAndEndsEachConnectionWithAnAnswer(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {drain_delay: 1h, drain_timeout: 2h}\nroutes:")
	r.openStreams("a", r.token(upvstest.Self()))
	idle := map[string]kept{"/public/": r.keep(r.public), "/healthz": r.keep(r.internal)}
	for path, conn := range idle {
		conn.send(path)
		conn.want(t, 200, false)
	}
	r.inside("/servingz").Want(t, 200, "")

	ctx, interrupt := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		r.server.Drain(ctx)
		close(ended)
	}()
	r.await("/servingz", 503)
	r.inside("/readyz").Want(t, 503, "")
	for path, conn := range idle {
		conn.send(path)
		conn.want(t, 200, true)
	}
	r.inEveryMode(func(t *testing.T, send sender) { send("GET /", r.token(upvstest.Self())).Want(t, 200, "") })
	socket := r.keep(r.public)
	socket.send("/socket/a", r.token(upvstest.Self()), "Connection: Upgrade", "Upgrade: websocket")
	socket.want(t, 101, false)
	select {
	case <-ended:
		t.Error("the drain has ended before its delay")
	default:
	}
	interrupt()
	<-ended
}
