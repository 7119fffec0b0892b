package gateway_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// Like Firefox and WebKit, the client reads nothing until it has sent everything.
func TestABrowserFinishesARefusedUploadAndGetsOurPage(t *testing.T) {
	r := newRig(t, "routes:\n", "limits: {max_body_bytes: 20000000}\nroutes:\n  - {match: DELETE /file, delegation: self}\n")
	session, filler := r.session(upvstest.Delegated()), strings.Repeat("a", 24<<20)
	upload := func(name, path, body string, chunked bool, status int) {
		framing := fmt.Sprint("Content-Length: ", len(body))
		if chunked {
			framing, body = "Transfer-Encoding: chunked", fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body), body)
		}
		conn := r.dial(r.public)
		if _, err := fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\n%s\r\n%s\r\nSec-Fetch-Mode: navigate\r\nContent-Type: application/x-www-form-urlencoded\r\n\r\n%s",
			path, r.public, session, framing, body); err != nil {
			t.Errorf("%s: the upload is cut off: %v", name, err)
			return
		}
		start := make([]byte, 1024)
		testkit.WantText(t, string(start[:testkit.Must(conn.Read(start))]), fmt.Sprint("HTTP/1.1 ", status), "text/html")
	}
	upload("too large", "/page", filler, false, 413)
	upload("too large, in chunks", "/page", filler+filler, true, 413)
	upload("a guard", "/consent", filler, false, 403)
	upload("no reading", "/a/../b", filler, false, 400)
	upload("a _method field", "/file", "_method=DELETE&a="+filler[:16<<20], false, 403)
	r.service.Close()
	upload("no service", "/page", filler[:16<<20], false, 502)
}

// slowPost is a browser's POST that has sent a part of its body.
type slowPost struct {
	conn net.Conn
	rest string
}

func (r *rig) postSlowly(path, body string, sent int) slowPost {
	conn := r.dial(r.public)
	_ = conn.SetDeadline(time.Now().Add(5 * time.Minute))
	_, _ = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\nSec-Fetch-Mode: navigate\r\nContent-Type: application/x-www-form-urlencoded\r\n\r\n%s",
		path, r.public, len(body), body[:sent])
	return slowPost{conn, body[sent:]}
}

// finish sends the rest, and returns the answer's status, or 0 if the connection has broken.
func (p slowPost) finish() int {
	defer func() { _ = p.conn.Close() }()
	if _, err := io.WriteString(p.conn, p.rest); err != nil {
		return 0
	}
	response, err := http.ReadResponse(bufio.NewReader(p.conn), nil)
	if err != nil {
		return 0
	}
	_ = response.Body.Close()
	return response.StatusCode
}

var hoursWaited atomic.Int64

// outwaitWarnings moves the clock past the earlier tests' warnings, whose rate limit is the process's.
func (r *rig) outwaitWarnings() { r.clock.Advance(time.Duration(hoursWaited.Add(1)) * time.Hour) }

// awaitLog waits until the log has had text count times.
func (r *rig) awaitLog(text string, count int) {
	r.t.Helper()
	var log string
	eventually(r.t, "the log has "+text, func() bool {
		log += r.log.Take()
		return strings.Count(log, text) >= count
	})
}

func TestACrowdOfSlowUploadsWithoutSessionsGetsOurPage(t *testing.T) {
	r := newRig(t)
	scan := strings.Repeat("a", 6<<20) // more than the sockets hold
	var uploads []slowPost
	for range 100 {
		uploads = append(uploads, r.postSlowly("/page", scan, 1))
	}
	r.awaitLog("code=unauthenticated", len(uploads))
	for i, upload := range uploads {
		if status := upload.finish(); status != http.StatusUnauthorized {
			t.Errorf("upload %d gets %d", i+1, status)
		}
	}
}

// The gateway writes these refusals itself, through an Auth that logs nothing.
func TestTheGatewaysOwnRefusalsWarnAtTheLimitOfUploads(t *testing.T) {
	r := newRig(t)
	r.outwaitWarnings()
	scan := strings.Repeat("a", 1<<20)
	for range 1001 {
		r.postSlowly("/a/../b", scan, 1)
	}
	r.awaitLog(`level=WARN msg="upvsauth: too many refused uploads`, 1)
}

func TestACrowdOfSlowPublicFormsReachesTheService(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: DELETE /public/, delegation: self}\n") // so that a form is searched for _method
	r.outwaitWarnings()
	for _, c := range []struct{ size, status int }{{33 << 10, http.StatusOK}, {60 << 10, http.StatusServiceUnavailable}} {
		form := strings.Repeat("a", c.size)
		var posts []slowPost
		for range 1000 {
			posts = append(posts, r.postSlowly("/public/", form, c.size-1))
		}
		statuses := map[int]int{}
		for _, post := range slices.Backward(posts) { // so that the earlier ones are still held
			statuses[post.finish()]++
		}
		dropped := c.status != http.StatusOK
		warned := strings.Contains(r.log.Take(), `level=WARN msg="upvsauth: too many anonymous posts`)
		if statuses[c.status] == 0 || !dropped && len(statuses) > 1 || warned != dropped {
			t.Errorf("forms of %d bytes get %v, with a warning: %t", c.size, statuses, warned)
		}
	}
}
