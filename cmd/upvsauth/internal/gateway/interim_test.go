package gateway_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// statuses sends a request, and its body when that is invited. It returns every status, and the last answer.
func (r *rig) statuses(head, body string) (string, testkit.Page) {
	conn := r.dial(r.public)
	_, _ = io.WriteString(conn, head)
	var all []int
	for in := bufio.NewReader(conn); ; {
		response := testkit.Must(http.ReadResponse(in, nil)) //nolint:bodyclose // the connection is closed instead
		if all = append(all, response.StatusCode); response.StatusCode == http.StatusContinue {
			_, _ = io.WriteString(conn, body)
		} else if response.StatusCode >= http.StatusOK {
			return fmt.Sprint(all), testkit.Page{Header: response.Header, Body: string(testkit.Must(io.ReadAll(response.Body)))}
		}
	}
}

func TestEarlyHintsReachOnlyAClientThatKnowsThem(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/public/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", "</a.css>; rel=preload")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Del("Link")
		_, _ = io.WriteString(w, "page")
	})
	for version, want := range map[string]string{"1.0": "[200]", "1.1": "[103 200]"} {
		if got, page := r.statuses("GET /public/ HTTP/"+version+"\r\nHost: a\r\n\r\n", ""); got != want || page.Body != "page" || page.Header["Link"] != nil {
			t.Errorf("HTTP/%s gets %s and %+v", version, got, page)
		}
	}
	conn := r.dial(r.public)
	_, _ = io.WriteString(conn, "GET /public/ HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
	testkit.WantText(t, string(testkit.Must(io.ReadAll(conn))), "103 Early Hints\r\nLink: </a.css>")
}

func TestTheServiceDecidesOnceWhetherABodyIsSent(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/public/bare/", func(w http.ResponseWriter, request *http.Request) {
		conn, buffered, err := http.NewResponseController(w).Hijack()
		defer func() { _ = testkit.Must(conn, err).Close() }()
		if strings.HasSuffix(request.URL.Path, "413") { // without Connection: close, as Node answers
			_, _ = io.WriteString(conn, "HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n")
			_, _ = io.Copy(io.Discard, buffered)
		} else if _, err := io.CopyN(io.Discard, buffered, 4); err == nil { // as a service that ignores Expect
			_, _ = io.WriteString(conn, "HTTP/1.1 204 Yes\r\nConnection: close\r\n\r\n")
		}
	})
	const head = "POST /public/%s HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n"
	for range 20 {
		if got, page := r.statuses(fmt.Sprintf(head, "echo"), "data"); got != "[100 200]" || seen(page).Body != "data" {
			t.Fatalf("an invited upload gets %s and %+v", got, page)
		}
	}
	for path, want := range map[string]string{"bare/413": "[413]", "bare/204": "[100 204]"} {
		if got, _ := r.statuses(fmt.Sprintf(head, path), "data"); got != want {
			t.Errorf("%s gets %s", path, got)
		}
	}
	got, page := r.statuses(strings.Replace(fmt.Sprintf(head, "echo"), "1.1", "1.0", 1)+"data", "")
	if got != "[200]" || seen(page).Body != "data" || seen(page).Header["Expect"] != nil {
		t.Errorf("HTTP/1.0 gets %s and %+v", got, page)
	}
}
