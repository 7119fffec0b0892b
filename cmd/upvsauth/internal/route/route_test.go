package route_test

import (
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

var patterns = []string{
	"/", "/{$}", "/public/", "/public/secret", "/style.css", "POST /consent", "DELETE /consent", "GET /report.php", "/admin/", "/admin/open",
	"/subjects/{id}/", "/subjects/{id}/sign", "GET /files/{rest...}", "HEAD /files/{rest...}", "/žiadosť", "/kiosk/{$}", "/office/index.jsp",
	"/{language}/public/index.php", "/Reports/", "/v1.0/",
}

// tableOf gives each route a guard of its own. A pattern after "public " has none.
func tableOf(prefix string, patterns ...string) *route.Table {
	table := route.NewTable(prefix)
	for _, text := range patterns {
		text, open := strings.CutPrefix(text, "public ")
		r := &route.Route{Pattern: testkit.Must(route.Parse(text)), Credentials: route.AnyCredential}
		if !open {
			r.Access, r.Guards = route.Required, []route.Guard{{Text: text}}
		}
		table.Add(r)
	}
	return table
}

// requestOf takes a method, a target and headers, with | between the lines.
func requestOf(text string) *http.Request {
	lines := strings.Split(text, "|")
	method, target, _ := strings.Cut(lines[0], " ")
	r := &http.Request{Method: method, RequestURI: target, Header: http.Header{}, URL: &url.URL{}}
	if u, err := url.ParseRequestURI(target); err == nil {
		r.URL = u
	}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	return r
}

// counted returns the routes that count, the plain one first, and "none" for a reading without one.
func counted(table *route.Table, r *http.Request) (routes []string, err error) {
	readings, err := table.Read(nil, r)
	for _, reading := range readings {
		text := "none"
		if reading.Route != nil {
			text = reading.Route.Text
		}
		if reading.Counts && !slices.Contains(routes, text) {
			routes = append(routes, text)
		}
	}
	return routes, err
}

func wantRoutes(t *testing.T, table *route.Table, cases map[string][]string) {
	t.Helper()
	for want, requests := range cases {
		for _, request := range requests {
			got, err := counted(table, requestOf(request))
			if len(got) > 0 {
				slices.Sort(got[1:])
			}
			if strings.Join(got, " + ") != want || err != nil {
				t.Errorf("%s gives %q, %v; want %s", request, got, err, want)
			}
		}
	}
}

func TestOrdinaryRequestsHaveOneRoute(t *testing.T) {
	wantRoutes(t, tableOf("", patterns...), map[string][]string{
		"/{$}":          {"GET /"},
		"/":             {"GET /other", "GET /Other/", "GET /consent", "GET /spisy/123%2F2026", "GET /api//graphql", "GET /f/10%2515.pdf", "POST /consents.a.b", "POST /consent/indexes", "POST /x.phtml/consent"},
		"POST /consent": {"POST /consent", "POST /%63onsent", "POST /consent?_method=post&payment_method=delete", "POST /consent|X-Original-URL: https://a.example/consent?a"},
		"/public/": {
			"GET /public/", "GET /public/A%20b;jsessionid=1", "GET /public/;jsessionid=1", "GET /public/.well-known/a..b", "GET /public/100%25", "GET /public/%C1%9A%9Elt%E1.pdf",
			"GET /public/index.php", "GET /public/a.php/b", "GET /public/why%3F", "GET /public/%E2%80%A6", "GET /public/.../a", "GET /public/a%2Fb", `GET /public/a\b`, "GET /public//a", "GET /public/|X-Rewrite-URL: ",
		},
		"/style.css":            {"GET /style.css", "GET /style%2Ecss"},
		"/v1.0/":                {"GET /v1.0/"},
		"/office/index.jsp":     {"GET /office/index.jsp"},
		"/admin/open":           {"GET /admin/open"},
		"/subjects/{id}/sign":   {"GET /subjects/A/sign", "GET /subjects/A;b/sign"},
		"/subjects/{id}/":       {"GET /subjects/A/"},
		"HEAD /files/{rest...}": {"HEAD /files/a"},
		"GET /report.php":       {"HEAD /report.php"},
		"/žiadosť":              {"GET /%C5%BEiados%C5%A5", "GET /žiadosť"},
		"/kiosk/{$}":            {"GET /kiosk/"},
	})
}

func TestEachConventionBringsItsRoute(t *testing.T) {
	wantRoutes(t, tableOf("", patterns...), map[string][]string{
		"/ + POST /consent": {
			"POST /CONSENT", "POST /consent/", "POST /consent;a", "POST /consent%3Ba", "POST /consent.", "POST /consent%20",
			"POST /con%C5%BFent", "POST /%2563onsent", "POST /%25u0063onsent", "POST /%C1%A3onsent", "POST /%E0%81%A3onsent", "POST /consent%2500a", "POST /consent%250A",
			"POST /consent.json", "POST /consent.json/", "POST /consent.a%2Eb", "POST /consent.a%2Fb", "POST /consent%3Fa/b", "POST /consent#/a/", "POST /consent%23",
			"POST /index.phpconsent.json", "POST /%69ndex.phpconsent", "POST /consent/index.html", "post /consent",
			"GET /consent|X-HTTP-Method-Override: post", "GET /consent|X_Http_Method: GET, POST", "PUT /consent|X-Method-Override: POST", "GET /consent?a&%5Fmethod=post",
			"POST /a|X-Original-URL: /consent", "POST /a|X-Rewrite-Url: http://a.example/CONSENT?a", "GET /a|X-Original-Url: consent?_method=POST",
		},
		"/ + /{$} + POST /consent":         {"POST /index.php/consent", "POST //consent", "POST /;a/consent", `POST /\consent`, "POST /%2Fconsent"},
		"POST /consent + DELETE /consent":  {"POST /consent?_method=delete", "POST /consent?.method=DELETE", "POST /consent|X-HTTP-Method-Override: DELETE"},
		"/ + /admin/":                      {"GET /admin", "GET /Admin/x", "GET /admin;/x", "GET /admin.json", "GET /admin%2Fx", `GET /admin\x`, "GET /admin%EF%BC%8Fx", "GET //a/admin/x", "GET /adm%C4%B1n/"},
		"/ + /admin/ + /admin/open + /{$}": {"GET //admin//open"},
		"/admin/ + /admin/open":            {"GET /admin/OPEN", "GET /admin//open"},
		"/public/ + /public/secret":        {"GET /public/secret.json", "GET /public/secret/", "GET /public/index.php/secret"},
		"/ + /Reports/":                    {"GET /reports/a"},
		"/ + /žiadosť":                     {"GET /%C5%BDiados%C5%A5", "GET /z%CC%8Ciadost%CC%8C"},
		"/ + /kiosk/{$}":                   {"GET /kiosk", "GET /%E2%84%AAiosk/", "GET /kiosk/index.jsp"},
		"/ + GET /report.php":              {"GET /report.php/x", "GET /REPORT.PHP/x.cgi/y", "GET /report"},
		"/ + /office/index.jsp":            {"GET /office/", "GET /office", "GET /Office/;a"},

		// A wildcard's name is the client's, so a reading that changes it counts.
		"/{language}/public/index.php + /":            {"GET /a%2Fb/public/index.php"},
		"/{language}/public/index.php + / + /public/": {"GET /secret.php/public/index.php"},
	})
}

func TestLongFormatsDefaultActionsAndOtherFrontControllers(t *testing.T) {
	t.Parallel()
	table := tableOf("", "/", "/report", "/report.v2", "/consent", "/app/", "/app.min.js", "/help/index", "/static/", "/{name}/about", "/legacy.php/")
	wantRoutes(t, table, map[string][]string{
		"/ + /report":              {"GET /report.json.x", "GET /report.a.b.c/", "GET /REPORT.json.x", "GET /report..x", "GET /front.php/report.json.x"},
		"/ + /report + /report.v2": {"GET /report.v2.json.x"},
		"/ + /consent": {
			"GET /consent/Index", "GET /Consent/index/", "GET /front.php/consent", "GET /app_dev.PHPconsent", "GET /front.php/consent/INDEX", "GET /front.php/index.php/consent",
		},
		"/ + /app/":               {"GET /app.tar.gz"},
		"/ + /help/index":         {"GET /help", "GET /help/"},
		"/legacy.php/ + /consent": {"GET /legacy.php/consent"},
		"/{name}/about + /":       {"GET /front.php/about"},

		"/app.min.js":  {"GET /app.min.js"},
		"/legacy.php/": {"GET /legacy.php/other"},
		"/static/":     {"GET /static/report.min.js", "GET /static/index", "GET /static/a.php.txt", "GET /static/" + strings.Repeat("17.1,48.1,", 400)},
	})
}

func TestAReadingWithoutARoute(t *testing.T) {
	wantRoutes(t, tableOf("", "/style.css", "/a/", "GET /b/{c}", "/a.js", "/{$}", "/index.php/login"), map[string][]string{
		"GET /b/{c}":        {"GET /b/index.html", "GET /b/index.php"},
		"/a.js":             {"GET /a.js"},
		"/index.php/login":  {"GET /index.php/login"},
		"/style.css":        {"GET /style.css"},
		"/a/":               {"GET /a/", "GET /a/b%2Fc.d", "GET /a/|X-HTTP-Method: PUT"},
		"none":              {"GET /other"},
		"none + /a/":        {"GET /a"},
		"/a/ + none":        {"GET /a/|X-Original-URL: /other"},
		"GET /b/{c} + none": {"GET /b/c|X-HTTP-Method: PUT", "GET /b/c?_method=put", "GET /b/c%2Fd"},
	})
}

func TestThePrefixMayOrMayNotBeCut(t *testing.T) {
	wantRoutes(t, tableOf("/app/", "/", "/{$}", "/consent", "/public/", "/{language}/help"), map[string][]string{
		"/ + /consent": {"GET /app/consent", "GET /appconsent", "GET /APP/consent.json", "GET /x/app/consent", "GET /APP/%61pp/app/consent"},
		"/public/":     {"GET /public/app.js", "GET /public/a|X-Original-URL: /app/public/a"},
		"/":            {"GET /app/other", "GET /help"},
	})
	wantRoutes(t, tableOf("/app", "/", "/app/", "/app/consent", "/app/public/"), map[string][]string{
		"/ + /app/consent": {"GET /consent"},
		"/app/public/":     {"GET /app/public/a", "GET /app/public/a.php/b.css"},
		"/app/consent":     {"GET /app/consent"},
	})
}

func TestWhatNoOrdinaryClientSends(t *testing.T) {
	table := tableOf("", patterns...)
	for cause, requests := range map[string][]string{
		"segment of dots": {
			"GET /public/../admin/", "GET /public/%2e%2e/admin/", "GET /public/.%2E/admin/", "GET /public/..;/admin/", "GET /public/%252e%252e/admin/",
			"GET /public/./secret", "GET /public/..", "GET /public/..%20/admin/", "GET /public/%EF%BC%8E%EF%BC%8E/x", "GET /public/..%2fadmin",
			`GET /public/..\admin`, "GET /public/..%5cadmin", "GET /public/%c0%ae%c0%ae/x", "GET /public/%25u002e./x", "GET /public/|X-Original-URL: /public/../admin/",
		},
		"control character": {"GET /public/a%00", "GET /public/a%0Ab", "GET /public/%C2%85"},
		"not a path":        {"OPTIONS *", "CONNECT /public/", "connect /public/"},
		"more than 256 readings": {
			"GET /a%" + strings.Repeat("25", 300) + "41", "GET " + strings.Repeat("/a.php", 300), "GET /a?" + manyMethods(300),
			"GET /" + strings.Repeat("a", 60_000) + `%2F;a%3B\b//c%2541.d`,
		},
	} {
		for _, request := range requests {
			if got, err := counted(table, requestOf(request)); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%.80s gives %q, %v; want %s", request, got, err, cause)
			}
		}
	}
	wantRoutes(t, table, map[string][]string{"/": {
		"GET " + strings.Repeat("/a", 5000), "GET /a?" + manyMethods(100), `GET /a%2F;a%3B\b//c%2541.d`,
	}})
}

func TestARepeatedOverrideCountsOnce(t *testing.T) {
	r := requestOf("GET /a|X-HTTP-Method: " + strings.Repeat("PUT,", 5000) + strings.Repeat("|X-Rewrite-URL: /b", 500))
	if readings, err := tableOf("", "/").Read(nil, r); err != nil || len(readings) > 12 {
		t.Errorf("%d readings, and %v", len(readings), err)
	}
}

func manyMethods(count int) (query string) {
	for i := range count {
		query += "&_method=" + string([]byte{'a' + byte(i%26), 'a' + byte(i/26)})
	}
	return query
}

func TestOneReadingAllocatesNothing(t *testing.T) {
	table := tableOf("/base", patterns...)
	for _, request := range []string{
		"GET /", "POST /consent", "GET /public/A%20b?c=%41&method=d", "GET /%C5%BEiados%C5%A5", "GET /subjects/1C4D51E4-0061/sign",
		"GET /a/b/|Accept: text/html|Cookie: a=b", "GET /public/100%25", "GET /style.css",
	} {
		r := requestOf(request)
		// The race detector makes a sync.Pool, such as regexp's, drop values at random, so the best try counts.
		allocations := math.Inf(1)
		for range 50 {
			allocations = min(allocations, testing.AllocsPerRun(1, func() {
				var room [8]route.Reading
				_, _ = table.Read(room[:0], r)
			}))
		}
		if allocations != 0 {
			t.Errorf("%s allocates %v times", request, allocations)
		}
	}
}

func TestPatternsInAnotherNotation(t *testing.T) {
	for cause, texts := range map[string][]string{
		"Write {id}": {
			"/subjects/:id/", "/subjects/<id>", "/subjects/<uuid:id>/", "/subjects/[id]", "/subjects/{id:[0-9]+}", "/subjects/{id:guid}", "/admin/*", "/a(.:format)",
			"/a(/:b)", "/(a|b)/", "/consent$", "/a?b=c", "/a b",
		},
		"leave the method out": {"ANY /consent", "all /consent", "* /consent", "GET|POST /consent", "GET,POST /consent", "CONNECT /a"},
		"only dots":            {"/a/../b", "/a//b", "/a%2Fb", "/a/%00"},
		"begins with a slash":  {"^/admin", "GET, POST /a"},
	} {
		for _, text := range texts {
			_, err := route.Parse(text)
			testkit.WantError(t, err, cause)
		}
	}
	for text, request := range map[string]string{
		"/v1/things:batch": "GET /v1/things:batch", "/odata/$metadata": "GET /odata/$metadata", "/wiki/%3Aid": "GET /wiki/:id", "/Products(1)": "GET /Products(1)",
		"PROPFIND /dav/": "PROPFIND /dav/a", "/a;b/": "GET /a;b/c", "/100%25": "GET /100%25", "/@me": "GET /@me", "/wiki/a[1]": "GET /wiki/a[1]",
	} {
		wantRoutes(t, tableOf("", text), map[string][]string{text: {request}})
	}
}

func TestWarningsNameTheRoutes(t *testing.T) {
	for want, routes := range map[string][]string{
		"": {"public /a/", "/b", "/"},
		`a POST that passes "/" can reach "DELETE /a/{b}"`:                  {"DELETE /a/{b}", "/"},
		`a POST that passes "POST /{a}/b" can reach "GET /a/"`:              {"POST /{a}/b", "GET /a/", "public GET /", "public /{$}"},
		`a POST that passes "POST /a" can reach a method that has no route`: {"POST /a"},
	} {
		if got := tableOf("", routes...).FieldCrossings(); want == "" && len(got) > 0 || want != "" && !slices.Contains(got, want) {
			t.Errorf("%q gives %q", routes, got)
		}
	}
	if got := tableOf("", "POST /a", "public /").FieldCrossings(); len(got) > 0 {
		t.Error(got)
	}
	got := tableOf("", "public /app", "public /app.js", "public /style.css", "public /public/", "/app/", "/").ClosedPublicRoutes()
	if want := `the public route "/app" needs a login, because it can be read as "/app/" (final slash)`; len(got) != 2 || !slices.Contains(got, want) {
		t.Error(got)
	}
}

func BenchmarkReadings(b *testing.B) {
	table := tableOf("", patterns...)
	for name, request := range map[string]string{"one": "GET /subjects/1c4d51e4/mail?page=2", "several": "POST /index.php/Consent.json?_method=delete"} {
		b.Run(name, func(b *testing.B) {
			r := requestOf(request)
			b.ReportAllocs()
			for b.Loop() {
				var room [8]route.Reading
				_, _ = table.Read(room[:0], r)
			}
		})
	}
}
