package gateway_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	gatewaySource = "cmd/upvsauth/internal/gateway/"
	metricsPage   = "docs/reference/metrics.md"
)

func TestManualListsTheInternalEndpoints(t *testing.T) {
	t.Parallel()
	documented := testkit.Manual(t, "docs/reference/endpoints.md").Section("The gateway's internal endpoints").Table(0).CodeSpans(0)
	candidates := append(testkit.ParseSource(t, gatewaySource+"internal.go").Strings(), documented...)
	r := newRig(t)
	served := slices.DeleteFunc(candidates, func(path string) bool {
		return !strings.HasPrefix(path, "/") || r.inside(path).Status == http.StatusNotFound
	})
	testkit.WantDocumented(t, documented, served)
}

// The answer to a check has every identity header, even those that are empty.
func TestManualListsTheIdentityHeaders(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	sent := slices.Collect(maps.Keys(r.ask("caddy", "GET /", r.session(upvstest.Self())).Want(t, 200, "").Header))
	sent = slices.DeleteFunc(sent, func(name string) bool { return !strings.HasPrefix(name, "Upvs") })
	testkit.WantDocumented(t, testkit.Manual(t, "docs/reference/headers.md").Section("Identity headers").Table(0).CodeSpans(0), sent)
}

func TestManualListsTheGatewaysCodesWithTheirStatuses(t *testing.T) {
	t.Parallel()
	table := testkit.Manual(t, "docs/reference/errors.md").Section("From the gateway only").Table(0)
	codes := slices.Collect(maps.Values(testkit.ParseSource(t, gatewaySource+"*.go").Constants("middleware.Code")))
	testkit.WantDocumented(t, table.CodeSpans(0), append(codes, "unavailable")) // the library's code, with another status

	var documented, actual []string
	for _, row := range table {
		for _, status := range testkit.Figures(row[1]) {
			documented = append(documented, fmt.Sprint(testkit.CodeSpans(row[0])[0], " ", status))
		}
	}
	note := func(page testkit.Page) { actual = append(actual, fmt.Sprint(page.Problem().Code, " ", page.Status)) }

	r := newRig(t, "  keep_assertion: true\n", "", "  - {match: /, delegation: any}\n", "")
	r.pages.HandleFunc("/public/crash", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	note(r.raw(r.public, "GET /public/../consent"))
	note(r.raw(r.public, "GET /nowhere"))
	note(r.inside("/auth/caddy"))
	note(r.inside("/assertion"))
	note(r.raw(r.public, "GET /public/crash"))
	r.service.Close()
	note(r.raw(r.public, "GET /public/"))

	r = newRig(t, "routes:", "limits: {upstream_timeout: 1s}\nroutes:")
	r.pages.HandleFunc("/public/silent", func(_ http.ResponseWriter, request *http.Request) { <-request.Context().Done() })
	note(r.raw(r.public, "GET /public/silent"))
	testkit.WantDocumented(t, documented, actual)
}

func TestManualListsTheMetricsWithTheirLabels(t *testing.T) {
	t.Parallel()
	r := newRig(t, "public_url: http:", "tls: {key: a.key, certificate: a.crt}\npublic_url: https:")
	labels, values := map[string][]string{}, map[string][]string{} // by metric
	sample := regexp.MustCompile(`(?m)^(upvsauth_\w+?)(?:_bucket\S*|_sum|_count|(\{.*\}))? `)
	label := regexp.MustCompile(`(\w+)="([^"]*)"`)
	var metrics []string
	for _, match := range sample.FindAllStringSubmatch(r.inside("/metrics").Body, -1) {
		metric := match[1]
		metrics = append(metrics, metric)
		for _, pair := range label.FindAllStringSubmatch(match[2], -1) {
			labels[metric] = append(labels[metric], pair[1])
			values[metric] = append(values[metric], pair[2])
		}
	}

	table := testkit.Manual(t, metricsPage).Section("Metrics").Table(0)
	testkit.WantDocumented(t, table.CodeSpans(0), metrics)

	// A cell names all of a metric's labels, and some of their values.
	var documented, actual []string
	for _, row := range table {
		metric := testkit.CodeSpans(row[0])[0]
		for _, span := range testkit.CodeSpans(row[2]) {
			if !slices.Contains(values[metric], span) {
				documented = append(documented, metric+": "+span)
			}
		}
		for _, name := range labels[metric] {
			actual = append(actual, metric+": "+name)
		}
	}
	testkit.WantDocumented(t, documented, actual)
}

func TestManualListsTheFieldsOfTheAuditLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "request_id: true\nroutes:")
	r.ask("caddy", "POST /consent.json", r.token(upvstest.Delegated())).Want(t, 403, "delegation_not_allowed")
	fields := map[string]json.RawMessage{}
	for line := range strings.Lines(r.audited()) {
		testkit.Must(0, json.Unmarshal([]byte(line), &fields))
	}
	documented := testkit.Manual(t, metricsPage).Section("The audit log").Table(0).CodeSpans(0)
	inEveryLog := []string{"time", "level", "msg", "request_id"}
	testkit.WantDocumented(t, append(documented, inEveryLog...), slices.Collect(maps.Keys(fields)))
}
