package main

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// followAdvice runs each upvsauth command that was printed, and those that they print. A command
// that would start the gateway gets --check.
func followAdvice(t *testing.T, printed string) (commands int) {
	t.Helper()
	for _, line := range regexp.MustCompile(`(?m)^ +upvsauth (.*)`).FindAllStringSubmatch(printed, -1) {
		var args []string
		for _, word := range regexp.MustCompile(`'[^']*'|\S+`).FindAllString(line[1], -1) {
			args = append(args, strings.Trim(word, "'"))
		}
		if args[0] == "gateway" {
			args = append(args, "--check")
		}
		commands += 1 + followAdvice(t, tool(t, 0, "", args...))
	}
	return commands
}

func TestInitsAdviceWorks(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		public, upstream, listen string
		commands                 int
	}{
		"loopback":           {"http://localhost:8000", "unix:/run/app.sock", "127.0.0.1:8000", 1},
		"IPv6, no port":      {"http://[::1]", "http://127.0.0.1:3000", "[::1]:80", 1},
		"https":              {"https://app.invalid", "http://127.0.0.1:3000", "127.0.0.1:8080", 4},
		"https on loopback":  {"https://127.0.0.1:3001", "http://127.0.0.1:3000", "127.0.0.1:8080", 4},
		"a remote upstream":  {"http://127.0.0.1:8080", "http://app.invalid", "127.0.0.1:8080", 4},
		"upstream uses 8080": {"https://app.invalid", "http://127.0.0.1:8080", "127.0.0.1:8088", 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := filepath.Join(t.TempDir(), "my service")
			printed := tool(t, 0, "", "init", "--dir", dir, "--public-url", c.public, "--upstream", c.upstream)
			testkit.WriteFile(t, filepath.Join(dir, "upvs-metadata.xml"), testkit.IdPEntity("a").Metadata("IDPSSODescriptor"))
			if commands := followAdvice(t, printed); commands != c.commands {
				t.Errorf("%d commands, want %d:\n%s", commands, c.commands, printed)
			}
			if listen := testkit.Must(loadGateway(filepath.Join(dir, "gateway.yaml"), nil)).Listen; listen != c.listen {
				t.Errorf("the gateway listens on %s, want %s", listen, c.listen)
			}
		})
	}
}
