package websso_test

import (
	"encoding/json"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const endpointsPage = "docs/reference/endpoints.md"

func TestManualListsTheEndpointsWithTheirMethods(t *testing.T) {
	t.Parallel()
	var documented, actual []string
	for _, row := range testkit.Manual(t, endpointsPage).Section("Public endpoints").Table(0) {
		for method := range strings.SplitSeq(row[1], ", ") {
			documented = append(documented, method+" "+testkit.CodeSpans(row[0])[0])
		}
	}

	s := testkit.NewService(t)
	defaults := site.New(s.URL, site.Paths{}, t.Errorf)
	paths := []string{defaults.Script}
	for _, path := range reflect.ValueOf(defaults.Paths).Fields() {
		paths = append(paths, path.String())
	}
	send := func(method, path string) testkit.Page {
		r := testkit.Must(http.NewRequestWithContext(t.Context(), method, s.URL+path, nil))
		return testkit.NewBrowser(t).Do(r, "Accept", "text/html")
	}
	for _, path := range paths {
		document := send(http.MethodGet, path)
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
			page := send(method, path)
			// The script and the metadata are fixed documents, which ignore the method.
			ignored := method != http.MethodGet && page.Status == http.StatusOK && page.Body == document.Body
			if !ignored && page.Status != http.StatusMethodNotAllowed && page.Status != http.StatusNotFound {
				actual = append(actual, method+" "+path)
			}
		}
	}
	testkit.WantDocumented(t, documented, actual)
}

func TestManualShowsARealSessionAsJSON(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) {
		c.IdleTimeout = 20 * time.Minute
		c.SessionLifetime = 8 * time.Hour
	})
	b, _ := s.LogIn(upvstest.Statutory())
	body := strings.ReplaceAll(b.Get(s.URL+"/saml/session").Want(t, 200, "").Body, s.URL, "https://app.example.sk")

	var documented, actual map[string]any
	testkit.Must(0, json.Unmarshal([]byte(testkit.Manual(t, endpointsPage).Section("The session as JSON").Blocks("json")[0]), &documented))
	testkit.Must(0, json.Unmarshal([]byte(body), &actual))
	if !reflect.DeepEqual(documented, actual) {
		t.Errorf("the manual has\n%v\nand the endpoint answers\n%v", documented, actual)
	}
}
