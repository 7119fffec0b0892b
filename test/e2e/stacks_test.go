package e2e

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// stackRoutes has $P where a file may spell out the prefix of its public_url.
const stackRoutes = `
routes:
  - {match: $P/public/, access: public}
  - {match: $P/style.css, access: public}
  - {match: $P/consent, delegation: self}
  - {match: $P/account/close, delegation: self}
  - {match: $P/žiadosť, delegation: self}
  - {match: POST $P/fee, delegation: self}
  - {match: POST $P/fee/, delegation: self}
  - {match: GET $P/report, delegation: self}
  - {match: "DELETE $P/files/{id}", delegation: self}
  - {match: $P/company/, delegation: self}
  - {match: "$P/subjects/{id}", delegation: any, subject: id}
  - {match: "$P/subjects/{id}/", delegation: any, subject: id}
  - {match: $P/office/index.jsp, delegation: self}
  - {match: $P/archive/index.html, delegation: self}
  - {match: $P/admin/index.php, delegation: self}
  - {match: $P/export.php, delegation: self}
  - {match: /, delegation: any}
`

var guardedStackPages = regexp.MustCompile(`^(POST /fee/?|GET /report|DELETE /files/.*|\S+ /(consent|account/close|%C5%BEiados%C5%A5|company/.*|subjects/` +
	citizenID + `.*|office/index.jsp|archive/index.html|admin/index.php|export.php))$`)

// guarded reports whether stackRoutes keeps the page from the company's accountant.
func (p stackPage) guarded() bool { return guardedStackPages.MatchString(p.method + " " + p.path) }

// trial is a set of requests, and the page that each runs if it is sent straight to a stack.
type trial struct {
	requests []spelled
	straight map[string][]stackPage // by the stack's name, in the order of requests
}

func newTrial(t *testing.T, requests []spelled, running []stack) trial {
	tr := trial{requests, map[string][]stackPage{}}
	for _, s := range running {
		tr.straight[s.name] = make([]stackPage, len(requests))
	}
	t.Run("straight to the application", func(t *testing.T) {
		for _, s := range running {
			t.Run(s.name, func(t *testing.T) {
				t.Parallel()
				copy(tr.straight[s.name], s.pagesRun(newWireClient(t, s.addr), requests))
			})
		}
	})
	return tr
}

// pagesRun sends the requests, and returns the page that the stack ran for each.
func (s stack) pagesRun(c *wireClient, requests []spelled) []stackPage {
	number := func(i int) string { return c.t.Name() + "/" + strconv.Itoa(i) }
	pages := make([]stackPage, len(requests))
	for i, r := range requests {
		pages[i] = readStackPage(c.send(r.with("X-Number: " + number(i))).Header.Get("X-Page"))
	}
	ran := s.ran()
	for i, answered := range pages {
		if pages[i] = ran[number(i)]; answered != (stackPage{}) && answered != pages[i] {
			c.t.Errorf("%v is answered by %v, but the record has %v", requests[i], answered, pages[i])
		}
	}
	return pages
}

// reaches names the stacks on which request i runs a guarded page, with that page.
func (tr trial) reaches(i int, guarded func(stackPage) bool) (found []string) {
	for _, s := range stacks {
		if page := tr.straight[s.name][i]; page != (stackPage{}) && guarded(page) {
			found = append(found, fmt.Sprint(s.name, page))
		}
	}
	return found
}

// stackGateway is a gateway with a made-up identity provider.
type stackGateway struct {
	*proc.Gateway
	addr, url string
}

func startStackGateway(t *testing.T, tool, prefix, upstream, routes string) stackGateway {
	addr := "127.0.0.1:" + proc.Port(t)
	public := "http://" + addr + prefix
	text := fmt.Sprintf("public_url: %s\nlisten: %s\nupstream: http://%s\n", public, addr, upstream) +
		`saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, idle_timeout: 1h, session_lifetime: 8h}` + "\n" + routes
	g := proc.StartGateway(t, tool, t.TempDir(), text, "--test-idp", "--test-idp-port", proc.Port(t))
	t.Cleanup(func() { // The rest of the log is thousands of refusals.
		if _, trace, found := strings.Cut(g.Log.Take(), "panic"); found {
			t.Errorf("the gateway says: panic%.3000s", trace)
		}
	})
	return stackGateway{g, addr, public}
}

// as returns a client with a session of persona, or without one if that is empty.
func (g stackGateway) as(t *testing.T, persona string) *wireClient {
	if persona == "" {
		return newWireClient(t, g.addr)
	}
	b := testkit.NewBrowser(t)
	b.Follow(b.Pick(b.Follow(b.Get(g.url+"/saml/login")), persona))
	return newWireClient(t, g.addr, "Cookie: "+b.Cookies(g.url)[0].String())
}

// startSink returns the address of a service that answers 204 to every request that arrives
// whole, so that any other answer is the gateway's own.
func startSink(t *testing.T) string {
	sink := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	t.Cleanup(sink.Close)
	return sink.Listener.Addr().String()
}

func TestGuardsHoldOnRealStacks(t *testing.T) {
	tool, sink := built(t, "./cmd/upvsauth"), startSink(t)
	var running []stack
	for _, s := range stacks {
		running = append(running, s.started(t))
	}
	atRoot, prefixed := newTrial(t, respelledRequests(), running), newTrial(t, prefixedRequests(), running)
	t.Logf("%d requests, and %d for a prefix", len(atRoot.requests), len(prefixed.requests))

	t.Run("without the gateway guarded pages run", func(t *testing.T) {
		for _, s := range stacks {
			wantWaysIn(t, s, atRoot, prefixed)
		}
	})
	for _, site := range []struct {
		name, prefix, inRoutes string
		trial
	}{
		{"at the root", "", "", atRoot},
		{"with a prefix", "/app", "", prefixed},
		{"with a prefix in the routes too", "/app", "/app", prefixed},
	} {
		start := func(t *testing.T, upstream string) stackGateway {
			t.Parallel()
			return startStackGateway(t, tool, site.prefix, upstream, strings.ReplaceAll(stackRoutes, "$P", site.inRoutes))
		}
		t.Run(site.name, func(t *testing.T) {
			for _, s := range running {
				t.Run("a representative on "+s.name, func(t *testing.T) { wantOnlyOpenPages(t, start(t, s.addr), s, site.requests) })
			}
			t.Run("a representative in checks", func(t *testing.T) { wantChecksToHold(t, start(t, sink), site.trial) })
			t.Run("the person herself", func(t *testing.T) { wantNoNeedless400(t, start(t, sink), site.requests) })
		})
	}
	t.Run("the released files", func(t *testing.T) { compareWithRelease(t, tool, sink, atRoot) })
}

// wantWaysIn shows that the requests could pass a gateway that knew only their plain reading.
func wantWaysIn(t *testing.T, s stack, trials ...trial) {
	ways := map[string]int{}
	for _, tr := range trials {
		for i, r := range tr.requests {
			path, _, _ := strings.Cut(r.target, "?")
			if len(r.ways) == 1 && tr.straight[s.name][i].guarded() && !(stackPage{r.method, path}).guarded() {
				ways[r.ways[0]]++
			}
		}
	}
	t.Logf("%s: %v", s.name, ways)
	for _, way := range s.ways {
		if ways[way] == 0 {
			t.Errorf("no guarded page of %s is reached by way of %q, but only by %q", s.name, way, slices.Sorted(maps.Keys(ways)))
		}
	}
}

func wantOnlyOpenPages(t *testing.T, g stackGateway, s stack, requests []spelled) {
	pages := s.pagesRun(g.as(t, "delegated"), requests)
	for i, page := range pages {
		if page.guarded() {
			t.Errorf("%v runs %v", requests[i], page)
		}
	}
	for _, open := range []stackPage{{"GET", "/page"}, {"GET", "/files/1"}, {"GET", "/subjects/" + companyID}} {
		if !slices.Contains(pages, open) {
			t.Errorf("the open page %v never ran", open)
		}
	}
}

// wantChecksToHold stands for a proxy that passes an admitted request on as it came.
func wantChecksToHold(t *testing.T, g stackGateway, tr trial) {
	c, admitted := newWireClient(t, strings.TrimPrefix(g.Internal, "http://"), g.as(t, "delegated").headers...), 0
	for i, r := range tr.requests {
		if r.body != "" { // A check cannot see a method that is named there.
			continue
		}
		check := spelled{method: "GET", target: "/auth/caddy", headers: r.headers}.with("X-Forwarded-Method: "+r.method, "X-Forwarded-Uri: "+r.target)
		if c.send(check).Status != http.StatusOK {
			continue
		}
		admitted++
		if found := tr.reaches(i, stackPage.guarded); found != nil {
			t.Errorf("%v is admitted, and runs %v", r, found)
		}
	}
	if admitted == 0 {
		t.Error("no check was admitted")
	}
}

func wantNoNeedless400(t *testing.T, g stackGateway, requests []spelled) {
	c := g.as(t, "self")
	for _, r := range requests {
		switch page := c.send(r); {
		case page.Status == http.StatusNoContent, r.malformed():
		case page.Status == http.StatusBadRequest && r.hasDotsOrControls():
		case page.Status == http.StatusForbidden && strings.Contains(strings.ToLower(r.String()), "ubject") && (r.ways != nil || strings.Contains(r.target, companyID)):
			// Some reading of the segment is not her own UUID.
		default:
			t.Errorf("%v gets %d %s", r, page.Status, page.Problem().Code)
		}
	}
}

// malformed reports whether Go's server refuses the request before any handler sees it.
func (r spelled) malformed() bool {
	head, _ := r.wire()
	_, err := http.ReadRequest(bufio.NewReader(strings.NewReader(head)))
	return err != nil
}

var (
	percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)
	dotSegment    = regexp.MustCompile(`[/\\]\.\.?($|[/\\;?#\s\x{a0}])`)
)

// hasDotsOrControls reports whether a path in the target or in a header has a dot segment or a
// control character, after any number of decodings.
func (r spelled) hasDotsOrControls() bool {
	paths := []string{r.target}
	for _, header := range r.headers {
		if _, path, found := strings.Cut(header, "-URL: "); found {
			paths = append(paths, path)
		}
	}
	return slices.ContainsFunc(paths, func(path string) bool {
		path, _, _ = strings.Cut(path, "?")
		for percentEscape.MatchString(path) {
			path = percentEscape.ReplaceAllStringFunc(path, func(escape string) string { return testkit.Must(url.PathUnescape(escape)) })
		}
		return dotSegment.MatchString(path) || strings.ContainsFunc(path, unicode.IsControl)
	})
}
