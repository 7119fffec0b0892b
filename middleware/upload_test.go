package middleware_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	navigating = "Sec-Fetch-Mode: navigate\r\nAccept-Encoding: gzip\r\n"
	scanSize   = 40 << 20
)

// upload announces size bytes and sends sent of them before it reads, as Firefox and WebKit do.
func upload(t *testing.T, url, header string, size, sent int) (string, error) {
	conn := testkit.Must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(url, "http://")))
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	_, _ = fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n%s\r\n", size, header)
	if _, err := conn.Write(make([]byte, sent)); err != nil {
		return "", err
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return response.Status + string(body), err
}

var tooLarge = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeTooLarge})
})

func TestRefusedUploadGetsItsAnswer(t *testing.T) {
	a := newAPI(t)
	limited := http.MaxBytesHandler(tooLarge, 1<<20)
	for name, handler := range map[string]http.Handler{"unread": tooLarge, "limited": limited, "compressed": chimiddleware.Compress(5)(limited)} {
		url := a.serve(handler)
		for header, end := range map[string]string{navigating: "</html>", "Sec-Fetch-Mode: cors\r\n": `"}`} {
			answer, err := upload(t, url, header, scanSize, scanSize)
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			testkit.WantText(t, answer, "413 ", "request_too_large", end)
		}
		if _, err := upload(t, url, "", scanSize, scanSize); err == nil {
			t.Errorf("%s: the upload of a client that is no browser was read", name)
		}
	}
}

func TestDiscardingHasBounds(t *testing.T) {
	patient := newAPI(t).serve(tooLarge)
	hasty := httptest.NewUnstartedServer(tooLarge)
	hasty.Config.ReadTimeout, hasty.Config.ReadHeaderTimeout = 50*time.Millisecond, time.Minute
	hasty.Start()
	defer hasty.Close()
	for name, c := range map[string]struct {
		url, header string
		size        int
	}{
		"not invited": {patient, navigating + "Expect: 100-continue\r\n", scanSize},
		"too large":   {patient, navigating, 256<<20 + 1},
		"too slow":    {hasty.URL, navigating, scanSize},
	} {
		if answer, err := upload(t, c.url, c.header, c.size, 0); !strings.HasPrefix(answer, "413 ") {
			t.Errorf("%s: %.30q, %v", name, answer, err)
		}
	}
}

func TestAThousandUploadsAreDiscardedAtOnce(t *testing.T) {
	const warning = `level=WARN msg="upvsauth: too many refused uploads`
	a := newAPI(t)
	guarded := a.auth.Required(http.NotFoundHandler())
	refuse := func(body io.Reader) string {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodPost, a.URL, body)
		r.Header.Set("Sec-Fetch-Mode", "navigate")
		r.ContentLength = -1
		guarded.ServeHTTP(w, r)
		return w.Body.String()
	}
	pages := make(chan string, 1000)
	var senders []*io.PipeWriter
	for i := range 1000 {
		body, sender := io.Pipe()
		defer func() { _ = sender.Close() }()
		go func() { pages <- refuse(body); _ = body.Close() }()
		if _, err := sender.Write([]byte("x")); err != nil {
			t.Fatalf("upload %d is cut off", i+1)
		}
		senders = append(senders, sender)
	}
	testkit.WantNoText(t, a.Log.Take(), warning)

	body := strings.NewReader("x")
	for range 2 {
		a.Clock.Advance(time.Hour) // past the last warning
		for range 3 {
			refuse(body)
		}
		if warnings := strings.Count(a.Log.Take(), warning); body.Len() == 0 || warnings != 1 {
			t.Errorf("beyond the limit, %d bytes are left unread, with %d warnings", body.Len(), warnings)
		}
	}
	for _, sender := range senders {
		_ = sender.Close()
		testkit.WantText(t, <-pages, "unauthenticated", "</html>")
	}
	if refuse(body); body.Len() != 0 {
		t.Error("a later upload was not read")
	}
}
