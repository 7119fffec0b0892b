package fetch_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func get(ctx context.Context, client *http.Client, address string) error {
	_, err := fetch.NewClient(client).Get(ctx, testkit.Must(url.Parse(address)), 100)
	return err
}

func redirecting(to string) *http.Client {
	return &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/from" {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
		}
	})}
}

func TestRedirectsStayOnTheirOrigin(t *testing.T) {
	for _, c := range []struct{ from, to, cause string }{
		{"https://k.invalid", "https://k.invalid:443/", ""},
		{"https://az.invalid:443", "HTTPS://AZ.Invalid/", ""},
		{"http://[::1]", "http://[::1]:80/", ""},
		{"https://k.invalid", "https://k.invalid:80/", "another origin"},
		{"https://k.invalid:8443", "https://k.invalid/", "another origin"},
		{"https://k.invalid", "http://k.invalid:443/", "another origin"},
		{"https://k.invalid", "https://a.k.invalid/", "another origin"},
		{"https://σ.invalid", "https://ς.invalid/", "another origin"},
		{"https://k.invalid", "/from", "more than 3 times"},
	} {
		if err := get(t.Context(), redirecting(c.to), c.from+"/from"); c.cause != "" {
			testkit.WantError(t, err, c.cause)
		} else if err != nil {
			t.Errorf("to %s: %v", c.to, err)
		}
	}
}

func TestBothRedirectChecksApply(t *testing.T) {
	for to, cause := range map[string]string{"/fine": "", "/banned": "the user's rule", "https://other.invalid/": "another origin"} {
		client := redirecting(to)
		client.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
			return map[string]error{"/banned": errors.New("the user's rule")}[next.URL.Path]
		}
		if err := get(t.Context(), client, "https://k.invalid/from"); cause != "" {
			testkit.WantError(t, err, cause)
		} else if err != nil {
			t.Error(err)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	date := func(d time.Duration) string { return testkit.Epoch.Add(d).Format(http.TimeFormat) }
	for _, c := range []struct {
		after, date string
		want        time.Duration
	}{
		{"90", "", 90 * time.Second},
		{"301", "", 5 * time.Minute},
		{"99999999999999999999999", "", 5 * time.Minute},
		{date(time.Minute), "", time.Minute},
		{date(time.Hour), "", 5 * time.Minute},
		{date(-time.Hour), date(-62 * time.Minute), 2 * time.Minute},
		{date(-time.Hour), "", 0},
		{date(time.Minute), date(time.Hour), time.Minute},
		{"-5", "", 0}, {"soon", "", 0}, {"", "", 0},
	} {
		err := get(t.Context(), &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", c.after)
			w.Header().Set("Date", c.date)
			w.WriteHeader(http.StatusServiceUnavailable)
		})}, "https://k.invalid")
		testkit.WantError(t, err, "status 503")
		if got := fetch.RetryAfter(err, testkit.Epoch); got != c.want {
			t.Errorf("%q at %q: %v, want %v", c.after, c.date, got, c.want)
		}
	}
}

func TestNoConnectionOutlivesItsFetch(t *testing.T) {
	for name, c := range map[string]struct {
		client        *http.Client
		scheme, reply string
	}{
		"no handshake":                     {nil, "https", ""},
		"no handshake, the user's client":  {&http.Client{Transport: &http.Transport{}}, "https", ""},
		"no handshake, the user's timeout": {&http.Client{Transport: &http.Transport{}, Timeout: time.Second}, "https", ""},
		"no reply":                         {nil, "http", ""},
		"a reply, the user's client":       {&http.Client{Transport: &http.Transport{}}, "http", "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			listener := testkit.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
			defer func() { _ = listener.Close() }()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			closed := make(chan error, 1)
			go func() {
				conn, err := listener.Accept()
				if err == nil {
					defer func() { _ = conn.Close() }()
					_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
					_, _ = conn.Read(make([]byte, 1))
					_, _ = io.WriteString(conn, c.reply)
					if c.reply == "" && (c.client == nil || c.client.Timeout == 0) {
						cancel()
					}
					_, err = io.Copy(io.Discard, conn)
				}
				closed <- err
			}()
			if err := get(ctx, c.client, c.scheme+"://"+listener.Addr().String()); (err == nil) != (c.reply != "") {
				t.Errorf("got %v", err)
			}
			if err := <-closed; err != nil {
				t.Errorf("the connection stayed open: %v", err)
			}
		})
	}
}

func TestSecureURL(t *testing.T) {
	for raw, cause := range map[string]string{
		"https://k.invalid": "", "http://LocalHost:1": "", "http://127.0.0.2": "", "http://[::1]": "",
		"http://192.0.2.1": "must be https", "http://localhost.invalid": "must be https", "ftp://localhost": "must be https",
		"https://%": "not an absolute URL", "https:///k": "not an absolute URL", "https://k.invalid/#": "fragment",
	} {
		if _, err := fetch.SecureURL(raw); cause != "" {
			testkit.WantError(t, err, cause)
		} else if err != nil {
			t.Errorf("%s %v", raw, err)
		}
	}
}

func TestSizeLimitIsExact(t *testing.T) {
	for size, fits := range map[int]bool{100: true, 101: false} {
		client := &http.Client{Transport: testkit.Transport(testkit.Body(make([]byte, size)))}
		if err := get(t.Context(), client, "https://k.invalid"); !fits {
			testkit.WantError(t, err, "larger than")
		} else if err != nil {
			t.Error(err)
		}
	}
}

func TestThreeRedirectsAndNoQueryInTheError(t *testing.T) {
	client := &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
		if path := r.URL.Path; path != "/" { // each letter is one more redirect
			http.Redirect(w, r, path[:len(path)-1]+"?key=secret", http.StatusFound) //nolint:gosec // the test chooses the path
		}
	})}
	if err := get(t.Context(), client, "https://k.invalid/abc"); err != nil {
		t.Error(err)
	}
	err := get(t.Context(), client, "https://k.invalid/abcd?key=secret")
	testkit.WantError(t, err, "more than 3 times")
	testkit.WantNoText(t, err.Error(), "secret")
}
