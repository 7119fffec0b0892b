package e2e

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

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
