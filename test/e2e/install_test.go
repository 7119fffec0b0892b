package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	modulePath = "github.com/upvsauth/upvsauth"
	version    = "v0.0.1"
)

// program guards a route, and prints the status that each token gets.
const program = `package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func main() {
	tokens, _ := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: os.Args[1], Audiences: []string{"api"}}}})
	auth, _ := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens}})
	route := auth.Required(middleware.ForbidDelegation()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	for _, token := range os.Args[2:] {
		w, r := httptest.NewRecorder(), httptest.NewRequest("GET", "/", nil)
		r.Header.Set("Authorization", "Bearer "+token)
		route.ServeHTTP(w, r)
		fmt.Print(w.Code, " ")
	}
}
`

// shell runs programs in dir, with env added.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func (s shell) run(name string, args ...string) string {
	s.t.Helper()
	cmd := proc.Command(s.t, s.env, name, args...)
	cmd.Dir = s.dir
	return proc.Output(s.t, cmd)
}

// snapshot copies the files that git would commit.
func snapshot(t *testing.T) string {
	dir := t.TempDir()
	for name := range strings.SplitSeq(strings.TrimSuffix(shell{t, "../..", nil}.run("git", "ls-files", "-z", "-co", "--exclude-standard"), "\x00"), "\x00") {
		data, err := fs.ReadFile(os.DirFS("../.."), name)
		if os.IsNotExist(err) {
			continue
		}
		testkit.Must(0, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		write(t, dir, name, testkit.Must(data, err))
	}
	return dir
}

func TestUseFromOutside(t *testing.T) {
	source, idp := snapshot(t), upvstest.Start(t, upvstest.Config{})
	goMod := testkit.Must(fs.ReadFile(os.DirFS(source), "go.mod"))
	if parsed := testkit.Must(modfile.Parse("go.mod", goMod, nil)); len(parsed.Replace) != 0 || bytes.Contains(goMod, []byte("prometheus")) {
		t.Error("go.mod has a replace, or Prometheus")
	}

	// Dependencies come from the module cache, as a proxy. Each way has a cache of
	// its own, so that our module can only come by that way.
	here := shell{t, source, nil}
	here.run("go", "mod", "download", "all")
	dependencies := "file://" + strings.TrimSpace(here.run("go", "env", "GOMODCACHE")) + "/cache/download"

	proxy, id := t.TempDir(), module.Version{Path: modulePath, Version: version}
	versions := filepath.Join(proxy, modulePath, "@v")
	var archive bytes.Buffer
	testkit.Must(0, zip.CreateFromDir(&archive, id, source))
	testkit.Must(0, os.MkdirAll(versions, 0o700))
	for name, data := range map[string][]byte{
		"list": []byte(version), version + ".zip": archive.Bytes(), version + ".mod": goMod, version + ".info": []byte(`{"Version":"` + version + `"}`),
	} {
		write(t, versions, name, data)
	}
	here.run("git", "init", "-q")
	here.run("git", "add", ".")
	here.run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "snapshot")
	here.run("git", "tag", version)

	for name, env := range map[string][]string{
		"replace":    {"GOPROXY=" + dependencies},
		"module zip": {"GOPROXY=file://" + proxy + "," + dependencies},
		"git URL": {
			"GOPROXY=" + dependencies, "GONOPROXY=" + modulePath, "GIT_ALLOW_PROTOCOL=file",
			"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + source + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + modulePath,
		},
	} {
		t.Run(name, func(t *testing.T) {
			work := t.TempDir()
			s := shell{t, t.TempDir(), append(env, "GOMODCACHE="+work+"/mod", "GOBIN="+work, "GOSUMDB=off", "GOFLAGS=-modcacherw -trimpath -mod=mod")}
			write(t, s.dir, "main.go", []byte(program))
			s.run("go", "mod", "init", "example.org/service")
			if name == "replace" {
				s.run("go", "mod", "edit", "-replace", modulePath+"="+source)
			}
			s.run("go", "mod", "edit", "-require", modulePath+"@"+version)
			s.run("go", "build", "-o", "service")
			if got := s.run(s.dir+"/service", idp.URL(), idp.Token(upvstest.Self(), "api"), idp.Token(upvstest.Delegated(), "api"), "x"); got != "200 403 401 " {
				t.Errorf("the route answers %s", got)
			}

			linked := s.run("go", "list", "-deps")
			testkit.WantText(t, linked, "lestrrat-go/jwx")
			testkit.WantNoText(t, linked, "saml", "websso", "xmldsig", "etree", "encoding/xml", "redis", "pkcs12", "dpop", "proof", "mtls", "introspect", "resource", "yaml", "Victoria")

			if name != "replace" {
				s.run("go", "install", modulePath+"/cmd/upvsauth@"+version)
				testkit.WantText(t, s.run(work+"/upvsauth", "keys"), "signing.key")
			}
		})
	}
}
