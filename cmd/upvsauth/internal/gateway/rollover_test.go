package gateway_test

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// rolloverSetting returns the line that the manual adds to the section saml.
func rolloverSetting() string {
	page := testkit.Must(os.ReadFile("../../../../docs/runbooks/idp-certificate.md"))
	return "  " + regexp.MustCompile(`rollover_idp_metadata: \S+`).FindString(string(page)) + "\n"
}

func TestConcurrentLoginsSurviveTheIdPsChangeOfKey(t *testing.T) {
	t.Parallel()
	for name, inTime := range map[string]bool{"the file comes in time": true, "it comes late": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := prepare(t)
			idp := testkit.StartChangingIdP(t, r.clock.Now)
			testkit.WriteFile(t, filepath.Join(r.dir, "idp.xml"), idp.Old.Metadata())
			testkit.WriteFile(t, filepath.Join(r.dir, "upvs-metadata-next.xml"), idp.New.Metadata())
			r.start()
			idp.Register(testkit.Must(config.Metadata(filepath.Join(r.dir, "gateway.yaml"))))
			crowd := testkit.StartCrowd(t, idp, r.url)
			crowd.WantNoFailure("before the change")

			if !inTime {
				idp.ChangeKey()
				testkit.WantText(t, crowd.Failures(), "login: 400 login_invalid")
				log := r.log.Take()
				testkit.WantText(t, log, "signed with a certificate that is not in the metadata", "saml.rollover_idp_metadata")
				if n := strings.Count(log, `level=WARN msg="upvsauth: a SAML message is signed with an unknown certificate"`); n != 1 {
					t.Errorf("%d warnings, want 1", n)
				}
			}
			r.edit("saml:\n", "saml:\n"+rolloverSetting())
			testkit.Must(0, r.server.Reload(t.Context()))
			if !inTime {
				crowd.Failures() // of the visits that began before the reload
			}
			crowd.WantNoFailure("with both files")
			if n := strings.Count(r.inside("/metrics").Body, `{use="idp",`); n != 2 {
				t.Errorf("the metrics have %d certificates of the IdP, want 2", n)
			}
			idp.ChangeKey()
			crowd.WantNoFailure("after the change")

			testkit.WriteFile(t, filepath.Join(r.dir, "idp.xml"), idp.New.Metadata())
			r.edit(rolloverSetting(), "")
			testkit.Must(0, r.server.Reload(t.Context()))
			crowd.WantNoFailure("with only the new file")
		})
	}
}

func TestTheGatewayStartsAndReloadsWithAnExpiredCertificate(t *testing.T) {
	t.Parallel()
	r := prepare(t)
	expired := testkit.Must(saml2.ReadMetadata(r.idp.Metadata(), saml2.IdP))
	expired.Signing = []*x509.Certificate{testkit.DatedKey("a", testkit.Epoch.AddDate(-2, 0, 0), testkit.Epoch.Add(-24*time.Hour)).Leaf}
	testkit.WriteFile(t, filepath.Join(r.dir, "idp.xml"), expired.Metadata(saml2.IdP))
	r.start()
	testkit.Must(0, r.server.Reload(t.Context()))
	r.inside("/servingz").Want(t, 200, "")
	r.raw(r.public, "GET /", r.token(upvstest.Self())).Want(t, 200, "")
	r.inside("/readyz").Want(t, 503, "")
	testkit.WantText(t, r.log.Take(), "has expired", "from 2024-06-01 to 2026-05-31")
	testkit.WantText(t, r.inside("/metrics").Body, "upvsauth_session_store_up 1\n")

	testkit.WriteFile(t, filepath.Join(r.dir, "upvs-metadata-next.xml"), r.idp.Metadata())
	r.edit("saml:\n", "saml:\n"+rolloverSetting())
	testkit.Must(0, r.server.Reload(t.Context()))
	r.inside("/readyz").Want(t, 200, "")
	r.raw(r.public, "GET /", r.session(upvstest.Self())).Want(t, 200, "")

	// Removing the only valid certificate by mistake changes nothing.
	r.edit(rolloverSetting(), "")
	testkit.WantError(t, r.server.Reload(t.Context()), "no signing certificate")
}
