package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

func TestSystemdRatesTheUnitUnderTwo(t *testing.T) {
	// The check of a unit looks for its programs.
	text := strings.ReplaceAll(string(testkit.Must(os.ReadFile("../../deploy/upvsauth.service"))), "/usr/local/bin/upvsauth", built(t, "./cmd/upvsauth"))
	unit := write(t, t.TempDir(), "upvsauth.service", []byte(text))

	// A misspelt setting is only a warning.
	if out, err := proc.Command(t, nil, "systemd-analyze", "verify", "--recursive-errors=no", unit).CombinedOutput(); err != nil || strings.Contains(string(out), unit+":") {
		t.Errorf("systemd finds fault with the unit: %v\n%s", err, out)
	}
	report := shell{t, ".", nil}.run("systemd-analyze", "security", "--offline=true", unit)
	rating := regexp.MustCompile(`Overall exposure level for upvsauth.service: ([\d.]+)`).FindStringSubmatch(report)
	if rating == nil || testkit.Must(strconv.ParseFloat(rating[1], 64)) >= 2 {
		t.Errorf("the exposure is not under 2:\n%s", report)
	}
}

// unitLines returns the values of one setting of the unit.
func unitLines(setting string) (values []string) {
	unit := string(testkit.Must(os.ReadFile("../../deploy/upvsauth.service")))
	for _, line := range regexp.MustCompile(`(?m)^`+setting+`=(.*)$`).FindAllStringSubmatch(unit, -1) {
		values = append(values, line[1])
	}
	return values
}

// In a unit, a zero selects journald's default, and does not lift the limit.
func TestTheUnitLiftsTheRateLimitOfTheJournal(t *testing.T) {
	t.Parallel()
	interval := testkit.Must(time.ParseDuration(strings.Join(unitLines("LogRateLimitIntervalSec"), "")))
	burst := testkit.Must(strconv.ParseFloat(strings.Join(unitLines("LogRateLimitBurst"), ""), 64))
	if interval <= 0 || burst/interval.Seconds() < 1e6 {
		t.Errorf("the journal takes %v lines in %v", burst, interval)
	}
}

// systemd cannot run here, so the test runs the unit's commands as systemd reads them.
func TestTheUnitTellsWhetherAReloadHasWorked(t *testing.T) {
	t.Parallel()
	dir, run, tool := t.TempDir(), t.TempDir(), built(t, "./cmd/upvsauth")
	testkit.Must(0, os.Mkdir(filepath.Join(run, unitLines("RuntimeDirectory")[0]), 0o700))
	local := strings.NewReplacer("$$", "$", "/usr/local/bin/upvsauth", tool, "/etc/upvsauth", dir, "/run/", run+"/").Replace
	var environment []string
	execute := func(setting string) (output string, err error) {
		for _, line := range unitLines(setting) {
			script := regexp.MustCompile(`^\+?/bin/sh -c '([^'%]*)'$`).FindStringSubmatch(line)[1]
			out, err := proc.Command(t, environment, "/bin/sh", "-c", local(script)).CombinedOutput()
			output += string(out)
			if err != nil {
				return output, err
			}
		}
		return output, nil
	}
	wantReload := func(works bool, text string) {
		t.Helper()
		output, err := execute("ExecReload")
		testkit.WantText(t, output, text)
		if (err == nil) != works {
			t.Errorf("after %q the reload ends with %v", text, err)
		}
	}

	idp := testkit.IdPEntity("idp")
	current := idp.Metadata(saml2.IdP)
	idp.Signing[0] = testkit.DatedKey("idp", time.Now().AddDate(-2, 0, 0), time.Now().AddDate(0, 0, -1)).Leaf
	write(t, dir, "idp.xml", idp.Metadata(saml2.IdP))
	write(t, dir, "secrets.env", []byte("SECRET=old\n"))
	testkit.Must(execute("ExecStartPre"))
	address := "127.0.0.1:" + proc.Port(t)
	g := proc.StartGateway(t, tool, dir, "public_url: http://"+address+"\nlisten: "+address+`
saml: {entity_id: "urn:test", idp_metadata: idp.xml, signing: {key: sp-signing.key, certificate: sp-signing.crt}}
routes: [{match: /, delegation: any}]`, strings.Fields(local(unitLines("ExecStart")[0]))[2:]...)
	environment = []string{"MAINPID=" + strconv.Itoa(g.Process.Pid)}

	wantReload(true, "reloaded") // in spite of the expired certificate
	write(t, dir, "idp.xml", []byte("<html/>"))
	wantReload(false, "0 IDPSSODescriptor")
	write(t, dir, "idp.xml", current)
	wantReload(true, "reloaded")
	write(t, dir, "idp.xml", idp.Metadata(saml2.IdP)) // which only the running gateway can know to be worse
	wantReload(false, "no signing certificate")
	write(t, dir, "idp.xml", current)
	write(t, dir, "secrets.env", []byte("SECRET=new\n"))
	wantReload(false, "secrets.env has changed")
	write(t, dir, "secrets.env", []byte("SECRET=old\n"))
	wantReload(true, "reloaded")
}
