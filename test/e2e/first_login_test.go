package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const firstLogin = "From an empty folder to a login"

// terminal returns a shell in dir. Its "go install" writes to a folder of the test, which is on its PATH.
func terminal(t *testing.T, dir string) shell {
	bin := t.TempDir()
	return shell{t, dir, []string{"GOBIN=" + bin, "PATH=" + bin + ":" + os.Getenv("PATH")}}
}

// serve runs a line of the manual that starts a server, with further flags, until the test ends.
func (s shell) serve(port, line string, flags ...string) {
	s.t.Helper()
	command, _, _ := strings.Cut(line, "#")
	command = strings.TrimRight(command, " &\n")
	cmd := proc.Command(s.t, s.env, "bash", "-c", "exec "+command+" "+strings.Join(flags, " "))
	cmd.Dir = s.dir
	proc.Serve(s.t, cmd, port)
}

func lines(block string) []string { return strings.Split(strings.TrimSpace(block), "\n") }

func TestFirstLoginWithOurSession(t *testing.T) {
	page := testkit.Manual(t, "docs/upvsauth-session.md").Section(firstLogin)
	port, idpPort := proc.Port(t), proc.Port(t)
	ports := strings.NewReplacer(":8080", ":"+port, ":8081", ":"+idpPort).Replace

	s := terminal(t, t.TempDir())
	testkit.Must(0, os.Symlink(testkit.InRepository("."), filepath.Join(s.dir, "upvsauth")))
	commands := lines(ports(page.Blocks("sh")[0]))
	last := len(commands) - 1
	s.run("bash", "-ec", strings.Join(commands[:last], "\n"))
	s.dir = filepath.Join(s.dir, "myservice")
	s.serve(idpPort, commands[last], "--port", idpPort)

	write(t, s.dir, "main.go", []byte(ports(page.Blocks("go")[0])))
	s.run("bash", "-ec", "go mod tidy && go build") // "go run" would leave its program running when it is killed
	s.serve(port, "./myservice")

	home := "http://127.0.0.1:" + port
	b := newChromium(t).open(home).see(picker).click("[value=statutory]").see("Jana Vzorová acts for Príklad s.r.o.")
	b.open(home + "/personal").see("delegation_not_allowed").until(`document.querySelector("form[action*='/saml/switch']") != null`)
	b.back().see("acts for").click("form button").see("You have logged out.")
	b.open(home).see(picker)
}

func TestFirstLoginThroughTheGateway(t *testing.T) {
	page := testkit.Manual(t, "docs/gateway.md").Section(firstLogin)
	port, idpPort, servicePort := proc.Port(t), proc.Port(t), proc.Port(t)
	ports := strings.NewReplacer(":8080", ":"+port, ":9090", ":"+proc.Port(t), ":3000", ":"+servicePort, "--port 3000", "--port "+servicePort).Replace

	s := terminal(t, testkit.InRepository("."))
	s.run("bash", "-ec", page.Blocks("sh")[0])
	s.dir = t.TempDir()
	write(t, s.dir, "app.py", []byte(page.Blocks("python")[0]))

	commands := lines(ports(page.Blocks("sh")[1]))
	last := len(commands) - 1
	s.serve(servicePort, "/usr/bin/python3 -m "+commands[0]) // Debian's Flask, whichever Python is on the PATH
	s.run("bash", "-ec", strings.Join(commands[1:last], "\n"))
	for _, name := range []string{"gateway.yaml", "sp.xml"} {
		write(t, s.dir, name, []byte(ports(string(testkit.Must(os.ReadFile(filepath.Join(s.dir, name))))))) //nolint:gosec // the test's own folder
	}
	s.serve(port, commands[last], "--test-idp-port", idpPort)

	home := "http://127.0.0.1:" + port
	b := newChromium(t).open(home).see(picker).click("[value=self]").see(janaForHerself)
	b.click("[action='/saml/switch'] button").see(picker).click("[value=statutory]").see("Jana Vzorová acts for Príklad s.r.o.")
	b.click("[action='/saml/logout'] button").see(picker)
	b.open(home).see(picker)
}
