package e2e

import (
	"io/fs"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

func TestReleasedGatewayFilesStillWork(t *testing.T) {
	t.Parallel()
	tool, sink := built(t, "./cmd/upvsauth"), startSink(t)
	for _, commit := range []string{secondRelease, thirdRelease} {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			releasedTool, source := buildReleasedTool(t, commit)
			fresh := shell{t, t.TempDir(), nil}
			fresh.run(releasedTool, "init")
			testkit.WantText(t, fresh.run(tool, "gateway", "--check", "--test-idp"), "has no fault")

			// These files name keys and secrets that are not here, so the release finds faults in them too.
			for _, name := range testkit.Must(fs.Glob(os.DirFS(source), "deploy/*/gateway.yaml")) {
				wantNoNewFault(t, releasedTool, tool, source+"/"+name)
			}
			if commit == thirdRelease {
				wantNoNewFault(t, releasedTool, tool, source+"/deploy/reference.yaml")
			}
			for _, routes := range releasedRoutes(t, source) {
				wantSameAnswers(t, startStackGateway(t, releasedTool, "", sink, routes), startStackGateway(t, tool, "", sink, routes), routes)
			}
		})
	}
}

var faultPlace = regexp.MustCompile(`\.yaml:\d+: \S+`)

func wantNoNewFault(t *testing.T, releasedTool, tool, file string) {
	faults := func(tool string) []string {
		out, _ := proc.Command(t, nil, tool, "gateway", "--check", "--config", file).CombinedOutput()
		return faultPlace.FindAllString(string(out), -1)
	}
	known, current := faults(releasedTool), faults(tool)
	if len(current) == 0 {
		t.Errorf("%s was not read, since its missing files are no fault", file)
	}
	for _, fault := range current {
		if !slices.Contains(known, fault) {
			t.Errorf("%s has a new fault at %s", file, fault)
		}
	}
}

// releasedRoutes returns the routes of each of a release's samples, with those in comments turned on.
func releasedRoutes(t *testing.T, source string) (samples []string) {
	root, uncomment := os.DirFS(source), strings.NewReplacer("//     ", "", "# - {", "- {").Replace
	for _, pattern := range []string{"README.md", "docs/*.md", "deploy/*.yaml", "deploy/*/*.yaml", "examples/php/*.php", "cmd/upvsauth/*.tmpl"} {
		for _, name := range testkit.Must(fs.Glob(root, pattern)) {
			samples = append(samples, routesSample.FindAllString(uncomment(string(testkit.Must(fs.ReadFile(root, name)))), -1)...)
		}
	}
	if len(samples) < 4 {
		t.Errorf("only %d samples were found", len(samples))
	}
	return samples
}

// ordinaryRequests are what the pages and the links of a service send.
func ordinaryRequests() (all []spelled) {
	for _, path := range []string{
		"/", "/consent", "/fee", "/fee/", "/fee?subject=" + companyID, "/company/", "/company/staff", "/health", "/favicon.ico", "/style.css", "/goodbye.php", "/goodbye.html",
		"/public/app.3f2a.min.js", "/static/app.3f2a.min.js", "/static/index", "/static/notes.php.txt", "/news/index", "/news.php/2026", "/files/backup.tar.gz",
		"/subjects/" + companyID + "/", "/subjects/" + companyID + "/files/scan.1.pdf", "/subjects/" + citizenID + "/index",
	} {
		form := spelled{method: http.MethodPost, target: path, body: "subject=" + companyID + "&subject_name=a&mail%5Bsubject%5D=b"}
		all = append(all, spelled{method: http.MethodGet, target: path}, form.with("Content-Type: application/x-www-form-urlencoded"))
	}
	return all
}

func wantSameAnswers(t *testing.T, released, current stackGateway, routes string) {
	admitted := 0
	for _, persona := range []string{"", "delegated", "statutory", "self"} {
		before, now := released.as(t, persona), current.as(t, persona)
		for _, r := range ordinaryRequests() {
			was, is := before.send(r).Status, now.send(r).Status
			switch {
			case was == http.StatusBadRequest: // The first gateway refused a path that it could read as two routes.
			case (was == http.StatusNoContent) != (is == http.StatusNoContent):
				t.Errorf("as %q, %v got %d from the release, and now gets %d, under\n%s", persona, r, was, is, routes)
			case is == http.StatusNoContent:
				admitted++
			}
		}
	}
	if admitted == 0 {
		t.Errorf("nothing is admitted under\n%s", routes)
	}
}
