package e2e

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// gatewayRelease is the first with a gateway. It is read from git, with its manual.
const gatewayRelease = "1943753"

// buildReleasedTool returns a release's command, and the folder of its source.
func buildReleasedTool(t *testing.T, commit string) (tool, dir string) {
	dir = t.TempDir()
	shell{t, "../..", nil}.run("git", "archive", "-o", filepath.Join(dir, "release.tar"), commit)
	there := shell{t, dir, nil}
	there.run("tar", "-xf", "release.tar")
	there.run("go", "build", "-trimpath", "-o", "upvsauth", "./cmd/upvsauth")
	return filepath.Join(dir, "upvsauth"), dir
}

var routesSample = regexp.MustCompile(`(?m)^routes:\n(  .*\n)+`)

// buildGatewayRelease returns the release's command, and the routes of its manual and of init.
func buildGatewayRelease(t *testing.T) (tool string, files map[string]string) {
	tool, dir := buildReleasedTool(t, gatewayRelease)
	routes := func(name string) []string {
		return routesSample.FindAllString(string(testkit.Must(fs.ReadFile(os.DirFS(dir), name))), -1)
	}
	manual, written := routes("docs/gateway.md"), routes("cmd/upvsauth/gateway.yaml.tmpl")[0]
	return tool, map[string]string{
		"the README":                     routes("README.md")[0],
		"the manual's site in PHP":       manual[0],
		"the manual's routes":            manual[1],
		"init":                           written,
		"init with its commented routes": strings.ReplaceAll(written, "# - ", "- "),
	}
}

// compareWithRelease wants this gateway to admit what the release did, unless it runs a guarded
// page. A page is guarded from a caller if the release refuses the plainest request for it.
func compareWithRelease(t *testing.T, tool, sink string, tr trial) {
	releasedTool, files := buildGatewayRelease(t)
	for name, routes := range files {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			released, current := startStackGateway(t, releasedTool, "", sink, routes), startStackGateway(t, tool, "", sink, routes)
			passed := 0
			for _, persona := range []string{"", "delegated", "statutory", "self"} {
				passed += compareFor(t, persona, released.as(t, persona), current.as(t, persona), tr)
			}
			if passed == 0 {
				t.Error("nothing was admitted")
			}
		})
	}
}

// compareFor returns how many requests this gateway rightly admits.
func compareFor(t *testing.T, persona string, released, current *wireClient, tr trial) (passed int) {
	closed := map[stackPage]bool{}
	guarded := func(p stackPage) bool {
		if _, known := closed[p]; !known {
			status := released.send(spelled{method: p.method, target: p.path}).Status
			if status == http.StatusBadRequest { // The route has a final slash where the page has none, or the reverse.
				other, had := strings.CutSuffix(p.path, "/")
				if !had {
					other += "/"
				}
				status = released.send(spelled{method: p.method, target: other}).Status
			}
			closed[p] = status != http.StatusNoContent
		}
		return closed[p]
	}
	for i, r := range tr.requests {
		found, page := tr.reaches(i, guarded), current.send(r)
		switch admitted := page.Status == http.StatusNoContent; {
		case admitted && found != nil && !slices.Contains(r.ways, "script name"): // That header does not arrive.
			t.Errorf("as %q, %v is admitted, and runs %v", persona, r, found)
		case admitted:
			passed++
		case found != nil || tr.reachesBare(r, guarded) || released.send(r).Status != http.StatusNoContent:
		case r.refusedOnPurpose():
			t.Logf("as %q, %v is refused on purpose", persona, r)
		default:
			t.Errorf("as %q, %v was admitted, and now gets %d %s", persona, r, page.Status, page.Problem().Code)
		}
	}
	return passed
}

var (
	gluedController = regexp.MustCompile(`(?i)ndex\.php[^/?]`)
	otherController = regexp.MustCompile(`(?i)(oodbye|front|ndex\.php/.*ndex)\.php/`)
	methodInQuery   = regexp.MustCompile(`(?i)\?.*method`)
	folderIndex     = regexp.MustCompile(`(?i)/index\.jsp$`)
)

// refusedOnPurpose lists where we depart from the release although no page of these stacks is at stake.
func (r spelled) refusedOnPurpose() bool {
	switch {
	case r.hasDotsOrControls(): // as in /..%23, which is a segment of dots behind a proxy that decodes
		return true
	case gluedController.MatchString(r.target) && len(r.ways) > 1: // Symfony runs the page behind a server with the other habit
		return true
	case otherController.MatchString(r.target): // any script may be a front controller, although goodbye.php is none
		return true
	case r.method != http.MethodPost && methodInQuery.MatchString(r.target): // WordPress reads it on any method, in PHP's spellings
		return true
	case strings.HasSuffix(r.target, "\xA0") && strings.Contains(r.target, ".a%2Eb"): // Rails runs the page if the format is UTF-8
		return true
	default: // a page that the file guards as /consent may lie in consent/index.jsp
		return folderIndex.MatchString(r.target)
	}
}

// reachesBare reports whether r runs a guarded page on a stack that does not look for a method in its body.
func (tr trial) reachesBare(r spelled, guarded func(stackPage) bool) bool {
	if r.body == "" {
		return false
	}
	i := slices.IndexFunc(tr.requests, func(bare spelled) bool {
		return bare.method == r.method && bare.target == r.target && bare.body == "" && bare.headers == nil
	})
	return i >= 0 && tr.reaches(i, guarded) != nil
}
