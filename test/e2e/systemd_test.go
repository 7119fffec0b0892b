package e2e

import (
	"os"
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

// systemd cannot run here, so the test runs the first ExecReload as systemd reads it.
func TestTheUnitReloadsInSpiteOfAnExpiredCertificate(t *testing.T) {
	t.Parallel()
	dir, tool := t.TempDir(), built(t, "./cmd/upvsauth")
	unit := string(testkit.Must(os.ReadFile("../../deploy/upvsauth.service")))
	line := regexp.MustCompile(`(?m)^ExecReload=/bin/sh -c '(.*)'$`).FindStringSubmatch(unit)
	if line == nil {
		t.Fatal("the unit has no such ExecReload")
	}
	script := strings.NewReplacer("$$", "$", "/usr/local/bin/upvsauth", tool, "/etc/upvsauth", dir).Replace(line[1])
	shell{t, dir, nil}.run(tool, "init")
	idp := testkit.IdPEntity("idp")
	current := idp.Metadata(saml2.IdP)
	idp.Signing[0] = testkit.DatedKey("idp", time.Now().AddDate(-2, 0, 0), time.Now().AddDate(0, 0, -1)).Leaf
	for want, c := range map[string]struct {
		metadata []byte
		goesOn   bool
	}{"has no fault": {current, true}, "expired on": {idp.Metadata(saml2.IdP), true}, "0 IDPSSODescriptor": {[]byte("<html/>"), false}} {
		write(t, dir, "upvs-metadata.xml", c.metadata)
		out, err := proc.Command(t, nil, "/bin/sh", "-c", script).CombinedOutput()
		testkit.WantText(t, string(out), want)
		if (err == nil) != c.goesOn {
			t.Errorf("after %q the check ends with %v", want, err)
		}
	}
}
