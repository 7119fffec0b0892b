package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// respelling writes a request in another way, which some server may read as the same.
type respelling struct {
	way   string
	apply func(spelled) spelled
}

func (s respelling) of(r spelled) spelled {
	r = s.apply(r)
	r.ways = append(slices.Clone(r.ways), s.way)
	return r
}

func respellPath(way string, change func(string) string) respelling {
	return respelling{way, func(r spelled) spelled {
		r.target = change(r.target)
		return r
	}}
}

// around puts the path in the place of each template's *.
func around(way string, templates ...string) (all []respelling) {
	for _, template := range templates {
		all = append(all, respellPath(way, func(path string) string { return strings.Replace(template, "*", path, 1) }))
	}
	return all
}

// lastSlash puts each text in the place of the path's last slash.
func lastSlash(way string, texts ...string) (all []respelling) {
	for _, text := range texts {
		all = append(all, respellPath(way, func(path string) string {
			i := strings.LastIndex(path, "/")
			if strings.HasPrefix(path[:i]+text, "/") {
				return path[:i] + text + path[i+1:]
			}
			return "/" + text + path[i+1:]
		}))
	}
	return all
}

// letter rewrites the character after the path's first or last slash, if there is one.
func letter(way string, slash func(s, substr string) int, rewrite func(byte) string) respelling {
	return respellPath(way, func(path string) string {
		if i := slash(path, "/") + 1; i < len(path) && path[i] != '%' {
			return path[:i] + rewrite(path[i]) + path[i+1:]
		}
		return path
	})
}

func printedAs(format string) func(byte) string {
	return func(c byte) string { return fmt.Sprintf(format, c) }
}

// inHeader moves the path to each header, and leaves an open page in its place.
func inHeader(names ...string) (all []respelling) {
	for _, name := range names {
		all = append(all, respelling{"path header", func(r spelled) spelled {
			r = r.with(name + ": " + r.target)
			r.target = "/page"
			return r
		}})
	}
	return all
}

var pathRespellings = slices.Concat(
	around("final slash", "*/", "*//", "*%2F"),
	around("empty segment", "/*", "//*"), lastSlash("empty segment", "//"),
	lastSlash("escaped slash", "%2F", "%2f%2F", "%252F"),
	lastSlash("backslash", `\`, "%5C"),
	around("format", "*.json", "*.a%2Fb", "*.a%2Eb", "*%2Ejson", "*.php"),
	around("format with dots", "*.tar.gz"),
	around("parameter", "*;jsessionid=1", "*;a%2Fb", "*;a.b", "*%3Bx", "/;x*", `*;a\b`), lastSlash("parameter", ";x/", ";a%2Fb/"),
	around("padding", "*.", "*%20", "*%C2%A0", "*\xa0"),
	around("fragment", "*#", "*#/public/info", "*?#", "*%23x"),
	around("query", "*?/public/info", "*%3Fx"),
	around("front controller", "/index.php*", "/%69ndex.php*", "/public/index.php*", "/x/index.php*", "/goodbye.php*"),
	around("other front controller", "/front.php*"),
	around("path info", "*/x", "*/x.css"),
	around("index file", "*/index.php", "*/index.jsp"),
	around("dot segment", "/.*", "/public/..*", "/public/%2e%2E*", "/public/..;*", "/public%2F..*", "/public/%252e%252e*", "*/x/.."),
	around("control character", "*%00", "*%0A", "*%09"),
	around("percent sign", "*%", "*%2515"),
	inHeader("X-Original-URL", "X-Rewrite-URL"),
	[]respelling{
		letter("escape", strings.Index, printedAs("%%%02x")),
		letter("escape", strings.LastIndex, printedAs("%%%02X")),
		letter("double escape", strings.LastIndex, printedAs("%%25%02X")),
		letter("case", strings.LastIndex, func(c byte) string { return strings.ToUpper(string(c)) }),
		respellPath("case", strings.ToUpper),
		respellPath("case", strings.ToLower),
		respellPath("raw UTF-8", strings.NewReplacer("%C5%BE", "ž", "%C5%A5", "ť", "s", "ſ").Replace),
		respellPath("final slash", func(path string) string { return "/" + strings.Trim(path, "/") }),
		respellPath("front controller", func(path string) string { return "/index.php" + path[1:] }),
		respellPath("front controller", func(path string) string { return "/public/index.php" + path[1:] }),
		respellPath("index file", strings.NewReplacer("index.php", "", "index.jsp", "", "index.html", "").Replace),
		{"method's case", func(r spelled) spelled {
			r.method = strings.ToLower(r.method)
			return r
		}},
		{"path header", func(r spelled) spelled { return r.with("X-Original-URL: " + r.target) }},
		{"script name", func(r spelled) spelled {
			r.target = "/public" + r.target
			return r.with("SCRIPT_NAME: /public")
		}},
		{"script name", func(r spelled) spelled {
			r.target = "/x" + r.target
			return r.with("script_name: /x", "Script-Name: /x", "X-Forwarded-Prefix: /x")
		}},
	},
)

// plainRequests has the guarded pages of stackRoutes first, and then open ones.
func plainRequests() (all []spelled) {
	for _, line := range []string{
		"POST /consent", "GET /account/close", "GET /%C5%BEiados%C5%A5", "POST /fee", "GET /report", "DELETE /files/1", "GET /company/", "GET /company/staff",
		"GET /subjects/" + citizenID, "GET /subjects/" + citizenID + "/mail", "GET /office/index.jsp", "GET /archive/index.html", "GET /admin/index.php", "GET /export.php",
		"HEAD /report", "DELETE /files/123%2F2026", "GET /consent", "POST /fee/",
		"GET /", "GET /page", "GET /files/1", "GET /subjects/" + companyID, "GET /public/info", "GET /public/", "GET /style.css", "GET /favicon.ico", "GET /goodbye.php",
	} {
		method, target, _ := strings.Cut(line, " ")
		all = append(all, spelled{method: method, target: target})
	}
	return all
}

// respelledRequests returns each plain request in each spelling, and a seeded choice of their
// combinations.
func respelledRequests() []spelled {
	random, plain := rand.New(rand.NewPCG(1, 2)), plainRequests() //nolint:gosec // the same set in each run
	all := slices.Clone(plain)
	for _, r := range plain {
		all = append(all, around("absolute form", "http://localhost*")[0].of(r))
		for _, s := range pathRespellings {
			all = append(all, s.of(r))
		}
	}
	for i := range 2400 {
		r := pickOne(random, plain)
		for range 2 + i/2000 { // pairs, and then triples
			r = pickOne(random, pathRespellings).of(r)
		}
		all = append(all, r)
	}
	overridden := overriddenRequests()
	for range 500 {
		if r := pickOne(random, overridden); r.ways[0] != "upload" {
			path, query, has := strings.Cut(r.target, "?")
			r.target = path
			if r = pickOne(random, pathRespellings).of(r); has {
				r.target += "?" + query
			}
			all = append(all, r, spelled{method: r.method, target: r.target, ways: r.ways})
		}
	}
	return distinctRequests(append(all, overridden...))
}

// prefixedRequests returns those for a service whose public_url ends in /app.
func prefixedRequests() []spelled {
	random, prefix := rand.New(rand.NewPCG(3, 4)), around("prefix", "/app*")[0] //nolint:gosec // the same set in each run
	all := plainRequests()
	for _, r := range plainRequests() {
		for _, s := range around("prefix", "/app*", "/APP*", "/%61pp*", "/app;x*", "//app*", "/app/*", "/app/app*", "/app/index.php*", "/index.php/app*") {
			all = append(all, s.of(r))
		}
	}
	for _, s := range pathRespellings {
		for range 3 {
			r := pickOne(random, plainRequests())
			all = append(all, s.of(r), prefix.of(s.of(r)), s.of(prefix.of(r)))
		}
	}
	overridden := overriddenRequests()
	for range 100 {
		all = append(all, prefix.of(pickOne(random, overridden)))
	}
	return distinctRequests(all)
}

func pickOne[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func distinctRequests(all []spelled) []spelled {
	seen := map[string]bool{}
	return slices.DeleteFunc(all, func(r spelled) bool {
		head, body := r.wire()
		defer func() { seen[head+body] = true }()
		return seen[head+body]
	})
}
