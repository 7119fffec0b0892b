package e2e

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
)

var (
	binaries string // the folder of what built has made
	builds   sync.Map
)

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "upvsauth-e2e-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binaries) }()
	m.Run()
}

// built returns the path of one of our commands, and builds it once for all tests.
func built(t *testing.T, command string) string {
	t.Helper()
	path := filepath.Join(binaries, filepath.Base(command))
	if _, done := builds.Load(command); !done {
		shell{t, "../..", nil}.run("go", "build", "-o", path, command)
		builds.Store(command, true)
	}
	return path
}
