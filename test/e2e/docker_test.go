package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/moby/patternmatcher"
	"github.com/moby/patternmatcher/ignorefile"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Docker's own matcher decides what enters the build.
func TestDockerBuildGetsTheSourceAndNoKey(t *testing.T) {
	clone := shell{t, snapshot(t), nil}
	var secrets []string
	for _, dir := range []string{".", "deploy", "cmd/upvsauth", "middleware"} {
		clone.run(built(t, "./cmd/upvsauth"), "init", "--dir", dir)
		for _, name := range []string{".env", "secrets.env", "sp.p12", "keys/sessions.hex", "password"} {
			secrets = append(secrets, write(t, filepath.Join(clone.dir, dir), name, []byte("secret")))
		}
		secrets = append(secrets, testkit.Must(filepath.Glob(filepath.Join(clone.dir, dir, "keys/*.key")))...)
	}

	source := func() string {
		return clone.run("go", "list", "-deps", "-f", "{{.ImportPath}} {{.GoFiles}} {{.SFiles}} {{.EmbedFiles}}", "./cmd/upvsauth")
	}
	whole := source()

	files := os.DirFS(clone.dir)
	patterns := testkit.Must(ignorefile.ReadAll(strings.NewReader(string(testkit.Must(fs.ReadFile(files, ".dockerignore"))))))
	matcher := testkit.Must(patternmatcher.New(patterns))
	testkit.Must(0, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !testkit.Must(matcher.MatchesOrParentMatches(name)) {
			return err
		}
		return os.Remove(filepath.Join(clone.dir, name))
	}))

	for _, name := range secrets {
		if _, err := os.Stat(name); err == nil {
			t.Errorf("%s enters the build", strings.TrimPrefix(name, clone.dir))
		}
	}
	if left := source(); left != whole {
		t.Errorf("the compiler gets\n%s\nand needs\n%s", left, whole)
	}
}
