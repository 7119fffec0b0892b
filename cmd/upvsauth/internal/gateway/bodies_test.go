package gateway_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"os"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

func TestUploadArrivesWholeAtAServiceThatAnswersFirst(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/public/up", func(w http.ResponseWriter, request *http.Request) {
		control := http.NewResponseController(w)
		_, _ = control.EnableFullDuplex(), control.Flush()
		size, err := io.Copy(io.Discard, request.Body)
		_, _ = fmt.Fprint(w, size, err)
	})
	conn := r.dial(r.public)
	in := bufio.NewReader(conn)
	for range 2 { // the connection stays good
		_, _ = io.WriteString(conn, "POST /public/up HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n")
		response := testkit.Must(http.ReadResponse(in, nil)) //nolint:bodyclose // the connection is closed instead
		testkit.Must(io.CopyN(httputil.NewChunkedWriter(conn), zeros{}, 1<<20))
		_, _ = io.WriteString(conn, "0\r\n\r\n")
		testkit.WantText(t, string(testkit.Must(io.ReadAll(response.Body))), "1048577 <nil>")
	}
}

func TestConnectionOutlivesAnUploadThatTheServiceLeaves(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.service.Close()
	conn := r.dial(r.public)
	in := bufio.NewReader(conn)
	for range 20 {
		_, _ = io.WriteString(conn, "POST /public/up HTTP/1.1\r\nHost: a\r\nContent-Length: 9000\r\n\r\n"+strings.Repeat("a", 9000))
		response := testkit.Must(http.ReadResponse(in, nil)) //nolint:bodyclose // the connection is closed instead
		testkit.WantText(t, string(testkit.Must(io.ReadAll(response.Body))), "unavailable")
	}
	testkit.WantNoText(t, r.log.Take(), "panic")
}

func TestClientThatStallsAfterAnEarlyAnswerIsCutOff(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {stall_timeout: 1s}\nroutes:")
	r.pages.HandleFunc("/public/up", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		w.WriteHeader(http.StatusConflict)
	})
	conn := r.dial(r.public)
	_, _ = io.WriteString(conn, "POST /public/up HTTP/1.1\r\nHost: a\r\nContent-Length: 90000\r\n\r\n"+strings.Repeat("a", 9000))
	testkit.WantText(t, string(testkit.Must(io.ReadAll(conn))), "409 Conflict")
}

// The stall limit is longer than the connection's own.
func TestRefusalDoesNotWaitForABodyThatItHasNotInvited(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "limits: {max_body_bytes: 1000}\nroutes:")
	r.raw(r.public, "POST /x", "Expect: 100-continue", "Content-Length: 500").Want(t, 401, middleware.CodeUnauthenticated)
	r.raw(r.public, "POST /public/x", "Expect: 100-continue", "Content-Length: 5000").Want(t, 413, middleware.CodeTooLarge)
	r.service.Close()
	conn := r.dial(r.public)
	_, _ = io.WriteString(conn, "POST /public/x HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 500\r\n\r\n")
	testkit.WantText(t, testkit.Must(bufio.NewReader(conn).ReadString('\n')), "502")
}

func TestAnAnswerWithoutATypeGetsNone(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/public/", func(w http.ResponseWriter, request *http.Request) {
		w.Header()["Content-Type"] = request.URL.Query()["type"]
		_, _ = io.WriteString(w, "<html>")
	})
	for target, want := range map[string]string{"/public/": "[]", "/public/?type=text/csv": "[text/csv]"} {
		if got := fmt.Sprint(r.raw(r.public, "GET "+target).Want(t, 200, "").Header["Content-Type"]); got != want {
			t.Errorf("%s has the type %s", target, got)
		}
	}
}

func TestTheRestOfABodyIsNeverTakenForARequest(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/public/up", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		w.WriteHeader(http.StatusConflict)
	})
	const inner = "GET /public/inner HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"
	for _, framing := range []string{
		"Content-Length: 9000000\r\n\r\na", "Expect: 100-continue\r\nContent-Length: 9000000\r\n\r\na", "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n",
	} {
		conn := r.dial(r.public)
		_, _ = io.WriteString(conn, "POST /public/up HTTP/1.1\r\nHost: a\r\n"+framing)
		in := bufio.NewReader(conn)
		for line := ""; !strings.Contains(line, "409 Conflict"); {
			line = testkit.Must(in.ReadString('\n'))
		}
		go func() { _, _ = io.WriteString(conn, strings.Repeat(inner, 1000)) }()
		if rest, err := io.ReadAll(in); os.IsTimeout(err) || strings.Contains(string(rest), "HTTP/1.1") {
			t.Errorf("%q is followed by %v\n%s", framing, err, rest)
		}
	}
}
