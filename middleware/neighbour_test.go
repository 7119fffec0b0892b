package middleware_test

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestUploadsLeaveTheDisk(t *testing.T) {
	a, dir := newAPI(t), t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	for _, wrap := range []guard{a.auth.Required, a.auth.Optional} {
		for _, panics := range []bool{false, true} {
			var body bytes.Buffer
			form := multipart.NewWriter(&body)
			testkit.Must(testkit.Must(form.CreateFormFile("file", "a.pdf")).Write(make([]byte, 100)))
			_ = form.Close()
			r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", &body)
			r.Header.Set("Content-Type", form.FormDataContentType())
			r.Header.Set("Authorization", a.bearer(nil))
			var during int
			func() {
				defer func() { _ = recover() }()
				wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
					_ = r.ParseMultipartForm(0)
					if during = len(testkit.Must(os.ReadDir(dir))); panics {
						panic(http.ErrAbortHandler)
					}
				})).ServeHTTP(httptest.NewRecorder(), r)
			}()
			if after := len(testkit.Must(os.ReadDir(dir))); during != 1 || after != 0 {
				t.Errorf("%d files in the handler, and %d after it", during, after)
			}
		}
	}
}

func TestOuterMiddlewareSeesTheRoute(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/subjects/1", nil)
	r.Header.Set("Authorization", a.bearer(nil))
	if a.auth.Required(routers["ServeMux"]()).ServeHTTP(httptest.NewRecorder(), r); r.Pattern != "/subjects/{id}" {
		t.Errorf("the pattern is %q", r.Pattern)
	}
}

func TestMadeUpKidsRaiseNoAlarm(t *testing.T) {
	t.Parallel()
	a, key := newAPI(t), testkit.RSAKey("a")
	url := a.serve(a.auth.Required(show))
	a.call(url, a.bearer(nil)).Want(t, 200, "")
	for kid, status := range []int{401, 503} {
		key.ID = strconv.Itoa(kid)
		if page := a.call(url, "Bearer "+key.Sign(testkit.Claims(a.issuer.URL, a.Clock.Now()))); page.Status != status {
			t.Errorf("got %d, want %d", page.Status, status)
		}
	}
	log := a.Log.Take()
	testkit.WantText(t, log, "asked too recently")
	testkit.WantNoText(t, log, "level=ERROR")
}
