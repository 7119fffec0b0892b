// Package docs checks that the manual's code compiles, that its recipes work, and that its links and
// the tests that it cites exist.
package docs

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

var root = os.DirFS("..")

func pages() map[string]string {
	texts := map[string]string{}
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md", "examples/README.md"} {
		for _, name := range testkit.Must(fs.Glob(root, pattern)) {
			texts[name] = read(name)
		}
	}
	return texts
}

func read(name string) string {
	return strings.ReplaceAll(string(testkit.Must(fs.ReadFile(root, name))), "\r\n", "\n")
}

func blocks(page, language string) (code []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1) {
		code = append(code, block[1])
	}
	return code
}

var anyCode = regexp.MustCompile("(?s)```.*?```|`[^`]*`")

// prose returns a page on one line, without its code.
func prose(page string) string {
	return strings.Join(strings.Fields(anyCode.ReplaceAllString(page, "")), " ")
}

// frame is what a fragment may take for granted.
const frame = `package fragments

import (
	"context"
	"crypto"
	"database/sql"
	"encoding/json"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"
	"github.com/google/uuid"
	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
	"github.com/upvsauth/upvsauth/upvstest"
	"github.com/upvsauth/upvsauth/upvstest/chitest"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

var _ = []any{cors.Handler, json.Valid, uuid.Nil, errors.New, slog.Info, httptest.NewRecorder, os.Getenv, strings.Cut, time.Now, redis.Nil, claims.Self,
	authctx.From, bearer.New, websso.New, redisstore.New, pgstore.New, sql.Open, upvstest.As, chitest.Check, storetest.Run, dpop.New, introspect.New, mtls.New, resource.New}

var (
	t                      *testing.T
	r                      chi.Router
	mux                    *http.ServeMux
	auth                   *middleware.Auth
	tokens                 *bearer.Authenticator
	sso                    *websso.SSO
	req                    *http.Request
	client                 *http.Client
	page                   *template.Template
	consent, show, handler http.HandlerFunc
	key                    []byte
	ctx                    context.Context
	config                 websso.Config
)

func must[T any](value T, _ error) T { return value }
`

func withoutIndentation(code string) string {
	return regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAllString(code, "")
}

// isTestedRecipe reports whether a file that tests compile and run has this code.
func isTestedRecipe(code string) bool {
	for _, name := range append(testkit.Must(fs.Glob(root, "docs/*_code_test.go")), "examples/routers/gin.go", "examples/own-session/filing.go") {
		if strings.Contains(withoutIndentation(read(name)), withoutIndentation(code)) {
			return true
		}
	}
	return false
}

func TestCodeCompiles(t *testing.T) {
	t.Parallel()
	dir, overlay := t.TempDir(), map[string]string{}
	args := []string{"build", "-overlay", filepath.Join(dir, "overlay.json")}
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race") // or every dependency would be compiled a second time
	}
	save := func(name string, data []byte) string {
		return testkit.WriteFile(t, filepath.Join(dir, name), data)
	}
	add := func(folder, code string) {
		overlay[filepath.Join(testkit.Must(os.Getwd()), folder, "code.go")] = save(folder+".go", []byte(code))
		args = append(args, "./"+folder)
	}
	var fragments []string // in one package, since each package takes seconds to compile
	for _, name := range slices.Sorted(maps.Keys(pages())) {
		for i, code := range blocks(pages()[name], "go") {
			block := fmt.Sprint(strings.TrimSuffix(path.Base(name), ".md"), i+1)
			if name == ownSession && i == 0 {
				continue // a file of an example that has a module of its own; see TestOwnSessionShowsItsExample
			}
			if strings.HasPrefix(code, "package ") {
				add(block, code)
			} else if !isTestedRecipe(code) {
				for _, declared := range regexp.MustCompile(`(?m)^([\w, ]+) :=`).FindAllStringSubmatch(code, -1) {
					code += "_ = []any{" + declared[1] + "}\n"
				}
				fragments = append(fragments, "func _() {\n//line "+block+":1\n"+code+"}\n")
			}
		}
	}
	add("fragments", frame+strings.Join(fragments, ""))
	save("overlay.json", testkit.Must(json.Marshal(map[string]map[string]string{"Replace": overlay})))
	out, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput() //nolint:gosec // our own pages
	if err != nil || len(fragments) < 10 {
		t.Errorf("%d blocks: %v\n%s", len(fragments), err, out)
	}
}

const ownSession = "docs/own-session.md"

func TestOwnSessionShowsItsExample(t *testing.T) {
	t.Parallel()
	for language, file := range map[string]string{"go": "login.go", "yaml": "gateway/gateway.yaml", "python": "gateway/app.py"} {
		if blocks(pages()[ownSession], language)[0] != read("examples/own-session/"+file) {
			t.Errorf("%s differs from examples/own-session/%s", ownSession, file)
		}
	}
}

func TestKeycloakMapIsTheTestedExample(t *testing.T) {
	t.Parallel()
	code := testkit.Manual(t, "docs/tokens.md").Section("Tokens with other claims").Blocks("go")[0]
	if !strings.Contains(withoutIndentation(read("middleware/bearer/example_map_test.go")), withoutIndentation(code)) {
		t.Error("docs/tokens.md differs from ExampleIssuer_keycloak")
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	texts := pages()
	for name, text := range texts {
		for _, link := range regexp.MustCompile(`\]\(([^ )#:]*)#?([^ ):]*)\)`).FindAllStringSubmatch(prose(text), -1) {
			target := name
			if link[1] != "" {
				target = path.Join(path.Dir(name), link[1])
			}
			if _, err := fs.Stat(root, target); err != nil || link[2] != "" && !slices.Contains(anchors(texts[target]), link[2]) {
				t.Errorf("%s has the dead link %s", name, link[0])
			}
			if strings.HasSuffix(target, ".go") {
				t.Errorf("%s sends its reader to the source file %s", name, target)
			}
		}
	}
}

// anchors returns the fragments by which GitHub links to a page's headings.
func anchors(page string) (fragments []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`[^\pL\d _-]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		fragments = append(fragments, strings.ReplaceAll(words, " ", "-"))
	}
	return fragments
}

// Log lines, help texts and comments send their reader to pages too.
func TestCitedPagesExist(t *testing.T) {
	t.Parallel()
	cited := 0
	testkit.Must(0, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", ".tools", "dist", "test"}, name):
			return fs.SkipDir // the tests in test/ also name the pages of earlier releases
		case !entry.Type().IsRegular():
			return nil
		}
		for _, page := range regexp.MustCompile(`\bdocs/[\w/-]+\.md`).FindAllString(read(name), -1) {
			cited++
			if _, err := fs.Stat(root, page); err != nil {
				t.Errorf("%s cites %s, which does not exist", name, page)
			}
		}
		return nil
	}))
	if cited == 0 {
		t.Error("no file cites a page")
	}
}

func TestCitedTestsExist(t *testing.T) {
	t.Parallel()
	var source strings.Builder
	for _, pattern := range []string{"*/*_test.go", "*/*/*_test.go", "*/*/*/*_test.go", "*/*/*/*/*_test.go"} {
		for _, name := range testkit.Must(fs.Glob(root, pattern)) {
			source.Write(testkit.Must(fs.ReadFile(root, name)))
		}
	}
	cited := regexp.MustCompile("`((?:Test|Fuzz)\\w+)`").FindAllStringSubmatch(strings.Join(slices.Collect(maps.Values(pages())), "\n"), -1)
	for _, test := range cited {
		if !strings.Contains(source.String(), "func "+test[1]+"(") {
			t.Errorf("there is no %s", test[1])
		}
	}
	if len(cited) == 0 {
		t.Error("the threat model cites no test")
	}
}

// A reader may begin at any page.
func TestEachPageExpandsItsAbbreviations(t *testing.T) {
	t.Parallel()
	meanings := map[string]string{
		"NASES": "agency", "MetaIS": "metainformation", "QAA": "quality authentication assurance",
		"ACS": "assertion consumer service", "IdP": "identity provider", "IČO": "number",
	}
	for name, text := range pages() {
		if name == "README.sk.md" {
			continue // the meanings above are English
		}
		prose := prose(text)
		for short, meaning := range meanings {
			if at := regexp.MustCompile(`\b` + short + `\b`).FindStringIndex(prose); at != nil &&
				!strings.Contains(strings.ToLower(prose[max(at[0]-80, 0):min(at[1]+80, len(prose))]), meaning) {
				t.Errorf("%s does not say what %s is where it first uses it", name, short)
			}
		}
	}
}
