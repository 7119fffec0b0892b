package middleware_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

func TestPageLanguage(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	url := a.serve(a.auth.Required(show))
	for header, want := range map[string]string{
		"": "sk", "sk-SK,en;q=0.5": "sk", "en-GB,sk;q=0.9": "en", "en;q=0.2, sk;q=0.8": "sk", "sk;q=0,en": "en",
		"cs,en;q=0.5": "sk", "de-DE,de": "en", "hu,sk;q=0.5,en;q=0.4": "sk", "*": "sk", ";;;": "sk", strings.Repeat("en-", 200): "sk",
	} {
		page := testkit.NewBrowser(t).Post(url, nil, "Accept-Language", header).Want(t, 401, middleware.CodeUnauthenticated)
		title := map[string]string{"sk": "Je potrebné sa prihlásiť", "en": "You need to log in"}[want]
		testkit.WantText(t, page.Body, `<html lang="`+want+`">`, "<h1>"+title+"</h1>", `href="`+a.URL+`/saml/login"`)
	}
}

func TestPageKeepsTextAsText(t *testing.T) {
	t.Parallel()
	url := newAPI(t).serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		middleware.WriteRefusal(w, r, middleware.Refusal{Code: "forbidden", Detail: "<script>", LoginURL: "javascript:x()", BackURL: `/"><b>`})
	}))
	page := testkit.NewBrowser(t).Get(url).Want(t, 403, middleware.CodeForbidden)
	testkit.WantText(t, page.Body, "&lt;script&gt;")
	testkit.WantNoText(t, page.Body, "<script>", "javascript:", "<b>")

	style := sha256.Sum256([]byte(regexp.MustCompile(`(?s)<style>(.*)</style>`).FindStringSubmatch(page.Body)[1]))
	testkit.WantText(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'", base64.StdEncoding.EncodeToString(style[:]))
}

// Every code in the source has its own page in both languages, and a row in the
// manual with the status that it really has.
func TestEveryCodeHasPagesAndARemedy(t *testing.T) {
	t.Parallel()
	manual := string(testkit.Must(os.ReadFile("../docs/reference/errors.md")))
	codes := regexp.MustCompile(`Code = "(\w+)"`).FindAllSubmatch(testkit.Must(os.ReadFile("refusal.go")), -1)
	url := newAPI(t).serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.Code(r.URL.Path[1:])})
	}))
	titles := map[string]bool{}
	for _, code := range codes {
		for _, language := range []string{"sk", "en"} {
			page := testkit.NewBrowser(t).Get(url+"/"+string(code[1]), "Accept-Language", language)
			titles[regexp.MustCompile(`<h1>(.+)</h1>\n<p>.+</p>`).FindStringSubmatch(page.Body)[1]] = true
			if row := fmt.Sprintf("| `%s` | %d", code[1], page.Status); !strings.Contains(manual, row) {
				t.Errorf("docs/reference/errors.md lacks the row %s", row)
			}
		}
	}
	if len(codes) == 0 || len(titles) != 2*len(codes) {
		t.Errorf("%d codes have %d titles", len(codes), len(titles))
	}
}

func TestOwnWriterServesGuardsAndEndpoints(t *testing.T) {
	t.Parallel()
	a := newAPI(t, func(c *middleware.Config) {
		c.WriteRefusal = func(w http.ResponseWriter, _ *http.Request, refusal middleware.Refusal) {
			w.WriteHeader(refusal.Status)
			_, _ = fmt.Fprint(w, "mine: ", refusal.Code)
		}
	})
	page := a.call(a.serve(a.auth.Required(middleware.RequireScope("admin")(show))), a.bearer(nil))
	testkit.WantText(t, fmt.Sprint(page.Status, page.Body, page.Header), "403mine: insufficient_scope", "no-store", `scope="admin"`)
	testkit.WantText(t, testkit.NewBrowser(t).Post(a.URL+"/saml/acs", nil).Body, "mine: login_invalid")
}
