package route_test

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/dev/testkit"
)

// Each has a policy of its own, and is in lower case, as the lenient server needs.
var patterns = []string{
	"/", "/{$}", "/public/", "/public/secret", "/robots.txt", "POST /consent", "GET /report.php", "/admin/", "/admin/open",
	"/subjects/{id}/", "/subjects/{id}/sign", "GET /files/{rest...}", "HEAD /files/{rest...}", "/žiadosť", "/kiosk/{$}", "/app/", "/app.js",
}

func tableOf(patterns ...string) route.Table {
	var routes []*route.Route
	for _, text := range patterns {
		text, policy, _ := strings.Cut(text, "=")
		r := &route.Route{Pattern: testkit.Must(route.Parse(text)), Access: route.Required, Policy: policy}
		if policy == "" {
			r.Policy = text
		}
		routes = append(routes, r)
	}
	return route.NewTable(routes)
}

func find(table route.Table, request string) (string, error) {
	method, target, _ := strings.Cut(request, " ")
	found, err := table.Find(&http.Request{Method: method}, target)
	if err != nil {
		return "", err
	}
	return found.Text, nil
}

func TestClearPathsFindTheirRoute(t *testing.T) {
	table := tableOf(patterns...)
	for request, want := range map[string]string{
		"GET /": "/{$}", "GET /other": "/", "GET /Other/": "/", "POST /consent": "POST /consent", "GET /consent": "/", "POST /%63onsent": "POST /consent",
		"GET /public/": "/public/", "GET /public/A%20b;jsessionid=1": "/public/", "GET /public/;jsessionid=1": "/public/", "GET /public/.well-known/a..b": "/public/",
		"GET /public/100%25": "/public/", "GET /public/%9Elt%E1.pdf": "/public/", "GET /public/index.php": "/public/", "GET /public/a.php/b": "/public/",
		"GET /public/why%3F": "/public/", "GET /robots.txt": "/robots.txt", "GET /app.js": "/app.js", "GET /admin/open": "/admin/open",
		"GET /subjects/A/sign": "/subjects/{id}/sign", "GET /subjects/A/": "/subjects/{id}/", "HEAD /files/a": "HEAD /files/{rest...}", "HEAD /report.php": "GET /report.php",
		"GET /%C5%BEiados%C5%A5": "/žiadosť", "GET /žiadosť": "/žiadosť", "GET /kiosk/": "/kiosk/{$}",
	} {
		if got, err := find(table, request); got != want {
			t.Errorf("%s gives %q, %v; want %s", request, got, err, want)
		}
	}
	if _, err := find(tableOf("/a/"), "GET /b"); !errors.Is(err, route.ErrNoRoute) {
		t.Error(err)
	}
}

func TestAmbiguousPathsAreRefused(t *testing.T) {
	table := tableOf(patterns...)
	for cause, requests := range map[string][]string{
		"segment of dots": {
			"GET /public/../admin/", "GET /public/%2e%2e/admin/", "GET /public/.%2E/admin/", "GET /public/..;/admin/", "GET /public/%252e%252e/admin/",
			"GET /public/./secret", "GET /public/..", "GET //admin/", "GET /public//secret", "GET /public/..%20/admin/", "GET /public/;/secret", "GET /public/%EF%BC%8E%EF%BC%8E/x",
		},
		"backslash, an escaped slash": {
			"GET /public/..%2fadmin", `GET /public/..\admin`, "GET /public/..%5cadmin", "GET /public/a%252Fb", "GET /public/a%00", "GET /public/%c0%ae%c0%ae/x",
			"GET /public/a%0Ab", "GET /public/a%EF%BC%8Fb", "GET /public/a%25u002fb", "GET /public/%2525252525252e",
		},
		"malformed escape": {"GET /public/%", "GET /public/%zz"},
		`lenient server could take the path for the route "POST /consent"`: {
			"POST /CONSENT", "POST /consent/", "POST /consent;a", "POST /consent.", "POST /consent%20", "POST /con%C5%BFent", "POST /%2563onsent",
		},
		`the route "/admin/"`:     {"GET /admin", "GET /Admin/x", "GET /admin;/x", "GET /index.php/admin/x", "GET /admin.json"},
		`the route "/žiadosť"`:    {"GET /%C5%BDiados%C5%A5", "GET /z%CC%8Ciadost%CC%8C"},
		`the route "/kiosk/{$}"`:  {"GET /kiosk", "GET /%E2%84%AAiosk/"},
		"framework could shorten": {"POST /consent.json", "POST /index.php/consent.json", "POST /consent.json%3Fa.b", "GET /report.php/x", "POST /consent%3Fa/b", "POST /consent%23", "GET /public/secret.json"},
		"not in capitals":         {"post /consent", "CONNECT /public/"},
		"not a path":              {"OPTIONS *", "GET http://a/"},
		"more than 100":           {"GET " + strings.Repeat("/a", 101)},
	} {
		for _, request := range requests {
			if got, err := find(table, request); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s gives %q, %v; want %s", request, got, err, cause)
			}
		}
	}
}

func TestRoutesThatDifferByAFinalSlash(t *testing.T) {
	for request, want := range map[string][2]string{ // with one policy, and with two
		"GET /admin": {"/admin", "/admin"}, "GET /admin/": {"/admin/", ""}, "GET /admin/x": {"/admin/", "/admin/"},
	} {
		same, _ := find(tableOf("/", "/admin=a", "/admin/=a"), request)
		different, _ := find(tableOf("/", "/admin=a", "/admin/=b"), request)
		if got := [2]string{same, different}; got != want {
			t.Errorf("%s gives %q", request, got)
		}
	}
	// Without its last segment the path leaves the wildcard's route.
	for request, pattern := range map[string]string{"GET /secret.php/open": "/{language}/open", "GET /a/;b": "/a/{b}"} {
		_, err := find(tableOf("/", pattern), request)
		testkit.WantError(t, err, `the route "/"`)
	}
}

func TestRoutesBesideAWildcardsFolder(t *testing.T) {
	table := tableOf("/", "/subjects/new", "/subjects/{id}/", "/orders/{id}=a", "/orders/{order}/=a")
	for request, want := range map[string]string{
		"GET /subjects/new": "/subjects/new", "GET /subjects/new/": "", "GET /subjects/a": "", "GET /orders/1": "/orders/{id}", "GET /orders/1/": "/orders/{order}/",
	} {
		if got, err := find(table, request); got != want {
			t.Errorf("%s gives %q, %v", request, got, err)
		}
	}
}

func TestAFolderIsItsIndexPHP(t *testing.T) {
	table := tableOf("/=any", "POST /apply/index.php", "/help/index.php=any")
	for _, request := range []string{"POST /apply/", "POST /apply", "POST /Apply/"} {
		_, err := find(table, request)
		testkit.WantError(t, err, `PHP would run the route "POST /apply/index.php"`)
	}
	for _, request := range []string{"GET /apply/", "POST /apply/index.php", "POST /apply/other.php", "GET /help/", "POST /"} {
		if _, err := find(table, request); err != nil {
			t.Errorf("%s: %v", request, err)
		}
	}
}

func decode(p string) string {
	return escaped.ReplaceAllStringFunc(p, func(e string) string { return testkit.Must(url.PathUnescape(e)) })
}

var (
	escaped      = regexp.MustCompile(`%[0-9a-fA-F]{2}`)
	parameters   = regexp.MustCompile(`;[^/]*`)
	finalDots    = regexp.MustCompile(`([^/.])[. ]+(/|$)`)
	afterAScript = regexp.MustCompile(`\.php/.*`)
)

// habits are what real servers do to a decoded path, in the order in which they do it.
var habits = []func(string) string{
	decode,
	norm.NFKC.String,
	func(p string) string { return strings.ReplaceAll(p, `\`, "/") },
	func(p string) string { return strings.SplitN(p, "\x00", 2)[0] },
	func(p string) string { return parameters.ReplaceAllString(p, "") },
	func(p string) string { return finalDots.ReplaceAllString(p, "$1$2") },
	strings.ToLower,
	func(p string) string { return afterAScript.ReplaceAllString(p, ".php") },
}

// lenientRoute is the route that http.ServeMux gives a path after the habits of a mask.
// With the highest bit it also tries the path with and without a final slash.
func lenientRoute(mux *http.ServeMux, method, raw string, mask uint16) string {
	p := decode(raw)
	for i, habit := range habits {
		if mask&(1<<i) != 0 {
			p = habit(p)
		}
	}
	clean := strings.TrimSuffix(path.Clean(p), "/")
	ask := func(p string) string {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, &http.Request{Method: method, URL: &url.URL{Path: p}})
		return w.Header().Get("Route")
	}
	bare, slashed := ask(clean), ask(clean+"/")
	switch {
	case bare == "": // the mux redirects
		return slashed
	case mask&(1<<15) != 0 && strings.HasSuffix(bare, "/") && !strings.HasSuffix(slashed, "{$}"), mask&(1<<15) == 0 && strings.HasSuffix(p, "/"):
		return slashed
	case mask&(1<<15) != 0 && strings.HasSuffix(slashed, "{$}"):
		return slashed
	}
	return bare
}

// judgedIsRun reports whether the table admits the path, and fails if a lenient server
// would then run another route.
func judgedIsRun(t *testing.T, table route.Table, mux *http.ServeMux, method, raw string, mask uint16) bool {
	judged, err := find(table, method+" "+raw)
	if err != nil {
		return false
	}
	for _, mask := range []uint16{0, mask, 0xFFFF} {
		if run := lenientRoute(mux, method, raw, mask); run != judged {
			t.Fatalf("%s %q is judged as %s, and with habits %b run as %s", method, raw, judged, mask, run)
		}
	}
	return true
}

func newMux() *http.ServeMux {
	mux := http.NewServeMux()
	for _, pattern := range patterns {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Route", pattern) })
	}
	return mux
}

var (
	methods = []string{"GET", "POST", "HEAD"}
	pieces  = strings.Fields(`/ / / / /public /secret /consent /admin /open /subjects /sign /files /report.php /kiosk /žiadosť /robots.txt /app
		/PUBLIC /Admin /OPEN /Sign /x /x /x .php .js . .. %2e %2E%2e %252e %2f %5c \ ; ;a %3b %20 %00 %25 %73 %2573 ſ ． ／ %c0%af`)
)

func TestJudgedRouteIsTheRouteThatRuns(t *testing.T) {
	table, mux, random := tableOf(patterns...), newMux(), rand.New(rand.NewPCG(10, 10)) //nolint:gosec // seeded on purpose
	admitted := 0
	for range 5000 {
		raw := pieces[random.IntN(24)]
		for range random.IntN(4) {
			raw += pieces[random.IntN(len(pieces))]
		}
		if judgedIsRun(t, table, mux, methods[random.IntN(3)], raw, uint16(random.UintN(1<<16))) { //nolint:gosec // 16 bits
			admitted++
		}
	}
	if admitted < 1500 || admitted > 4000 {
		t.Errorf("%d of 5000 paths are admitted", admitted)
	}
}

func FuzzJudgedRouteIsTheRouteThatRuns(f *testing.F) {
	for i, piece := range pieces {
		f.Add(byte(i), "/public"+piece+"/admin/open", uint16(i))
		f.Add(byte(i), piece+piece, uint16(1)<<(i%16))
	}
	table, mux := tableOf(patterns...), newMux()
	f.Fuzz(func(t *testing.T, method byte, raw string, mask uint16) {
		judgedIsRun(t, table, mux, methods[method%3], raw, mask)
	})
}
