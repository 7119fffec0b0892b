package route_test

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// The rule: for any routes and any request that has a route for each reading, the page that each
// modelled framework would run has a route, and that route is among those whose guards we run.
//
// The exception: a step that adds an index file, moves the prefix, or changes only a name which
// the route spells out (its final slash is one) may lead to a wider route, or to none.

// A step turns an escaped path into another.
type step struct {
	change    func(string) string
	excepted  bool   // whatever name it changes
	needsFile string // it happens only where a route shows that this file exists
}

func replacing(pattern, with string) func(string) string {
	expression := regexp.MustCompile(pattern)
	return func(p string) string { return expression.ReplaceAllString(p, with) }
}

// decoding keeps the result escaped, so that a later step which does not decode sees it as text.
func decoding(p string) string { return (&url.URL{Path: decode(p)}).EscapedPath() }

var escaped = regexp.MustCompile(`%[0-9a-fA-F]{2}`)

func decode(p string) string {
	return escaped.ReplaceAllStringFunc(p, func(e string) string { return testkit.Must(url.PathUnescape(e)) })
}

// inSegments changes the decoded text of each segment.
func inSegments(change func(string) string) func(string) string {
	return func(p string) string {
		segments := strings.Split(p, "/")
		for i, s := range segments {
			segments[i] = url.PathEscape(change(decode(s)))
		}
		return strings.Join(segments, "/")
	}
}

var (
	decodes       = step{change: decoding}
	dropsHash     = step{change: replacing(`#.*`, "")}
	merges        = step{change: replacing(`/+`, "/")}
	dropsSlash    = step{change: replacing(`(.)/$`, "$1"), excepted: true}
	addsSlash     = step{change: replacing(`([^/])$`, "$1/"), excepted: true}
	lowers        = step{change: inSegments(strings.ToLower)}
	dropsFormat   = step{change: replacing(`([^/])\.[^/.]+(/?)$`, "$1$2")}
	dropsParams   = step{change: replacing(`;[^/]*`, "")}
	cutsPrefix    = step{change: replacing(`^/app(/|$)`, "/"), excepted: true}
	cutsAnywhere  = step{change: replacing(`^.*?/app/?`, "/"), excepted: true}
	passesDecoded = step{change: func(p string) string { return replacing(`[?#].*`, "")(decode(p)) }}

	frameworks = map[string][]step{
		"Flask":            {dropsHash, decodes, {change: replacing(`^/+`, "/")}},
		"Symfony":          {dropsHash, {change: replacing(`^/index\.php/?`, "/")}, decodes},
		"Laravel":          {dropsHash, {change: replacing(`^/index\.php/?`, "/")}, decodes, {change: replacing(`^/+`, "/")}, dropsSlash},
		"PHP":              {dropsHash, decodes, merges, {change: replacing(`\.php/.*`, ".php")}, {change: replacing(`/$`, "/index.php"), excepted: true, needsFile: "/index.php"}},
		"Symfony, app.php": {dropsHash, {change: replacing(`^/app\.php/?`, "/")}, decodes},
		"Rails":            {dropsHash, merges, dropsFormat, dropsSlash},
		"Rails, at folder": {dropsHash, merges, dropsFormat, addsSlash},
		"Express":          {dropsHash, lowers, dropsSlash},
		"Express, mounted": {dropsHash, lowers, addsSlash},
		"Tomcat":           {dropsParams, decodes, merges, {change: replacing(`/$`, "/index.jsp"), excepted: true, needsFile: "/index.jsp"}},
		"IIS": {
			decodes, {change: inSegments(norm.NFKC.String)}, decodes, {change: replacing(`%5C`, "/")},
			{change: inSegments(func(s string) string { return strings.TrimRight(s, ". ") })}, merges, lowers,
		},
	}
	// What may stand between the gateway and the framework.
	proxies = [][]step{nil, {passesDecoded, merges}, {cutsPrefix}, {cutsAnywhere}}
)

// world is a set of routes. All are in lower case, as the pages of the models are.
type world struct {
	table *route.Table
	mux   *http.ServeMux
	alone map[string]*route.Table
}

var possibleRoutes = []string{
	"/", "/{$}", "/public/", "/public/secret", "/public/{name}", "/style.css", "POST /consent", "DELETE /consent", "/consent", "/consent/", "GET /report.php",
	"/admin/", "/admin/open", "/admin/index.php", "/subjects/{id}/", "/subjects/{id}/sign", "/subjects/{id}", "GET /files/{rest...}", "/žiadosť",
	"/kiosk/{$}", "/office/index.jsp", "/{language}/open", "/app/", "/app/consent", "/app.js", "/report.php/", "POST /",
}

func newWorld(chosen uint32) world {
	w, kept := world{mux: http.NewServeMux(), alone: map[string]*route.Table{}}, []route.Pattern{}
	var texts []string
	for i, text := range possibleRoutes {
		p := testkit.Must(route.Parse(text))
		if chosen&(1<<i) != 0 && !slices.ContainsFunc(kept, func(other route.Pattern) bool { return p.Conflicts(&other) }) {
			kept, texts, w.alone[text] = append(kept, p), append(texts, text), tableOf("", text)
			w.mux.HandleFunc(text, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Route", text) })
		}
	}
	w.table = tableOf("/app", texts...)
	return w
}

func plainRoute(table *route.Table, method, p string) string {
	readings, _ := table.Read(nil, &http.Request{Method: method, RequestURI: p, URL: &url.URL{}})
	if len(readings) == 0 || readings[0].Route == nil {
		return "none"
	}
	return readings[0].Route.Text
}

// spelledOut reports whether the first segment that differs is one that the pattern names.
func spelledOut(pattern, from, to string) bool {
	if pattern == "none" {
		return false
	}
	names, a, b := strings.Split(strings.TrimLeft(pattern, "DEGLOPST "), "/"), strings.Split(from, "/"), strings.Split(to, "/")
	i := 0
	for i < len(a)-1 && i < len(b)-1 && decode(a[i]) == decode(b[i]) {
		i++
	}
	return i < len(names) && names[i] != "" && names[i] == decode(a[i])
}

// holds reports whether the request can be admitted, and fails if the rule is then broken.
func (w world) holds(t *testing.T, method, override, raw string) bool {
	r := requestOf(method + " " + raw)
	if override != "" {
		r.Header.Set("X-HTTP-Method-Override", override)
	}
	judged, err := counted(w.table, r)
	if err != nil || slices.Contains(judged, "none") || r.URL.Path == "" || r.RequestURI != raw || strings.Contains(raw, "?") {
		return false
	}
	if clean := path.Clean(r.URL.Path); clean == r.URL.Path || clean+"/" == r.URL.Path {
		recorder := httptest.NewRecorder()
		if w.mux.ServeHTTP(recorder, r); recorder.Code == http.StatusOK && recorder.Header().Get("Route") != judged[0] {
			t.Fatalf("ServeMux gives %s %q to %s, and we to %s", method, raw, recorder.Header().Get("Route"), judged[0])
		}
	}
	for _, method := range slices.Compact([]string{method, strings.ToUpper(cmp.Or(override, method))}) {
		for name, framework := range frameworks {
			for i, proxy := range proxies {
				p, needed := raw, plainRoute(w.table, method, raw)
				for _, s := range slices.Concat(proxy, framework) {
					next := s.change(p)
					if next == p {
						continue
					}
					found := plainRoute(w.table, method, next)
					if s.needsFile != "" && !strings.HasSuffix(found, s.needsFile) {
						continue
					}
					wider := found == "none" || plainRoute(w.alone[found], method, p) == found
					moved := found != plainRoute(w.table, method, p)
					if moved && wider && !s.excepted && spelledOut(needed, p, next) {
						break
					} else if moved && (!wider || !s.excepted) {
						needed = found
					}
					p = next
				}
				if !slices.Contains(judged, needed) {
					t.Fatalf("%s %q is judged by %q, and %s behind proxy %d runs %s, whose route is %s. The routes are %q",
						method, raw, judged, name, i, p, needed, slices.Sorted(maps.Keys(w.alone)))
				}
			}
		}
	}
	return true
}

var (
	methods = []string{"GET", "POST", "DELETE", "HEAD"}
	pieces  = strings.Fields(`/ / /public /secret /consent /admin /open /subjects /sign /files /report.php /kiosk /žiadosť /style.css /app /office
		/index.php /APP /PUBLIC /Admin /OPEN /Consent /x /x /x /index.jsp /app.php consent .php .js . %2e %252e %2f %252f %5c \ ; ;a %3b %20 %25 %73 %2573 ſ ／ # %23 %3f`)
)

func TestEveryPageThatCouldRunIsJudged(t *testing.T) {
	random, admitted := rand.New(rand.NewPCG(16, 16)), 0 //nolint:gosec // seeded on purpose
	const requests = 40
	worlds := testkit.Size(8, 25)
	for i := range worlds {
		w := newWorld(random.Uint32() | min(uint32(i%4), 1)) // most have the route /
		for range requests {
			raw := pieces[random.IntN(24)]
			for range random.IntN(4) {
				raw += pieces[random.IntN(len(pieces))]
			}
			if w.holds(t, methods[random.IntN(4)], []string{"", "", "", "delete"}[random.IntN(4)], raw) {
				admitted++
			}
		}
	}
	if admitted < worlds*requests/2 {
		t.Errorf("only %d requests are admitted", admitted)
	}
}

func FuzzEveryPageThatCouldRunIsJudged(f *testing.F) {
	for i, piece := range pieces {
		f.Add(^uint32(i<<1), byte(i), "/admin"+piece+"/open")
	}
	f.Fuzz(func(t *testing.T, routes uint32, method byte, raw string) {
		newWorld(routes).holds(t, methods[method%4], []string{"", "delete"}[method/4%2], raw)
	})
}
