package gateway_test

import (
	"fmt"
	"strings"
	"testing"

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
