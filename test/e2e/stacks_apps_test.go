package e2e

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// stack is one of the applications in the folder stacks. Each has the same pages, at the root
// and under /app. A page names itself in X-Page, and in a line of the file $RECORD.
type stack struct {
	name string
	// start serves the application on port, with env added.
	start func(t *testing.T, port string, env []string)
	// ways are those by which, each on its own, a request must reach a guarded page.
	ways []string

	addr, record string
}

var stacks = []stack{
	{name: "Flask", start: startFlask, ways: []string{"escape", "escaped slash", "empty segment", "fragment", "script name", "prefix"}},
	{name: "Symfony", start: startSymfony, ways: []string{"escape", "front controller", "other front controller", "format with dots", "path info", "index file", "method header", "query", "form", "multipart", "upload", "prefix"}},
	{name: "Rails", start: startRails, ways: []string{"format", "final slash", "empty segment", "method header", "form", "multipart", "upload", "prefix"}},
	{name: "Express", start: startExpress, ways: []string{"case", "format with dots", "final slash", "fragment", "method header", "query", "form", "JSON", "compressed", "prefix"}},
	{name: "Tomcat", start: startTomcat, ways: []string{"escape", "parameter", "empty segment", "dot segment", "index file", "prefix"}},
}

func (s stack) started(t *testing.T) stack {
	port := proc.Port(t)
	s.addr, s.record = "127.0.0.1:"+port, write(t, t.TempDir(), "record", nil)
	s.start(t, port, []string{"RECORD=" + s.record})
	return s
}

func serveStack(t *testing.T, port string, env []string, program string, args ...string) *os.Process {
	cmd := proc.Command(t, env, program, args...)
	cmd.Dir = "stacks"
	proc.Serve(t, cmd, port)
	return cmd.Process
}

func startFlask(t *testing.T, port string, env []string) {
	master := serveStack(t, port, append(env, "PYTHONDONTWRITEBYTECODE=1"),
		"gunicorn", "--bind", "127.0.0.1:"+port, "--log-level", "error", "--pythonpath", "flask", "site_app")
	t.Cleanup(func() { // A master that is killed leaves its worker behind.
		_ = master.Signal(syscall.SIGINT)
		_, _ = master.Wait()
	})
}

func startSymfony(t *testing.T, port string, env []string) {
	places := strings.NewReplacer("@ROOT@", testkit.Must(filepath.Abs("stacks/symfony/public")), "@FPM@", proc.StartPHPFPM(t, env...))
	proc.StartNginx(t, port, "error_log stderr crit;\n"+places.Replace(string(testkit.Must(os.ReadFile("stacks/symfony/nginx.conf")))))
}

func startRails(t *testing.T, port string, env []string) {
	serveStack(t, port, env, "puma", "--bind", "tcp://127.0.0.1:"+port, "--silent", "--config", "rails/puma.rb")
}

func startExpress(t *testing.T, port string, env []string) {
	serveStack(t, port, env, "node", "express/server.js", port)
}

func startTomcat(t *testing.T, port string, env []string) {
	const home = "/usr/share/tomcat10"
	base := t.TempDir()
	testkit.Must(0, os.CopyFS(base, os.DirFS("stacks/tomcat")))
	for _, name := range []string{"web.xml", "catalina.properties"} { // the defaults, with the welcome files
		write(t, base, "conf/"+name, testkit.Must(os.ReadFile(home+"/etc/"+name))) //nolint:gosec // Debian's files
	}
	serveStack(t, port, env, "java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", home+"/bin/bootstrap.jar:"+home+"/bin/tomcat-juli.jar",
		"-Dcatalina.home="+home, "-Dcatalina.base="+base, "-Dport="+port, "org.apache.catalina.startup.Bootstrap", "start")
}

// ran returns the pages that have run, by the request's number. Unlike an answer, the record
// also shows a page that ran for a request which was broken off.
func (s stack) ran() map[string]stackPage {
	pages := map[string]stackPage{}
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(s.record)))) {
		number, page, _ := strings.Cut(line, " ")
		pages[number] = readStackPage(page)
	}
	return pages
}

var (
	citizenID = upvstest.Self().Subject.ID.String()
	companyID = upvstest.Delegated().Subject.ID.String()
)

// stackPage is a page by the plainest request for it. It is zero if none has run.
type stackPage struct{ method, path string }

// readStackPage reads a method, an escaped pattern, and the value of the pattern's {id}.
func readStackPage(text string) stackPage {
	if text == "" {
		return stackPage{}
	}
	fields, id := append(strings.Fields(text), ""), "1"
	for _, known := range []string{citizenID, companyID} {
		if strings.HasPrefix(strings.ToLower(fields[2]), known) {
			id = known
		}
	}
	path := strings.Replace(testkit.Must(url.PathUnescape(fields[1])), "{id}", id, 1)
	return stackPage{strings.Replace(strings.ToUpper(fields[0]), "HEAD", "GET", 1), (&url.URL{Path: path}).EscapedPath()}
}
