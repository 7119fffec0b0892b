package rehearse_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/rehearse"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// metadataURL serves one answer until the test ends.
func metadataURL(t *testing.T, status int, body []byte) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTheSavedFileStandsInForTheURL(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		status      int
		body, cause string
	}{
		"an outage":           {http.StatusServiceUnavailable, "", "503"},
		"a maintenance page":  {http.StatusOK, "<html><body>Later</body></html>", "the IdP's metadata"},
		"another environment": {http.StatusOK, string(testkit.IdPEntity("b").Metadata("IDPSSODescriptor")), "not for"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, func(setup *setup) { setup.service.IdPMetadataURL = metadataURL(t, c.status, []byte(c.body)) })
			testkit.WantText(t, s.greeting, "Warning: saml.idp_metadata_url", c.cause, "the file in saml.idp_metadata")
			s.logIn("login", "self")
			s.want("login", "passed")
			testkit.WantText(t, s.file("report.txt"), fingerprint("idp"))
		})
	}
}

func TestTheURLComesBeforeTheSavedFile(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	renewed := testkit.Must(upvstest.NewIdP(upvstest.Config{URL: s.idp.URL(), Key: testkit.Key("b")}))
	s.service.IdPMetadataURL = metadataURL(t, http.StatusOK, renewed.Metadata())
	s.dir += "2"
	rehearsal := testkit.Must(rehearse.New(t.Context(), rehearse.Options{SAML: s.service, Folder: s.dir, Terminal: &s.terminal}))
	testkit.Must(rehearsal.Finish())
	testkit.WantText(t, s.file("report.txt"), fingerprint("b"))
	testkit.WantNoText(t, s.file("report.txt")+s.terminal.Take(), fingerprint("idp"), "Warning: saml.idp_metadata_url")
}

func TestAFailingURLWithoutASavedFileIsAnError(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	s.service.IdPMetadata = nil
	s.service.IdPMetadataURL = metadataURL(t, http.StatusServiceUnavailable, nil)
	_, err := rehearse.New(t.Context(), rehearse.Options{SAML: s.service, Folder: s.dir + "2", Terminal: &s.terminal})
	testkit.WantError(t, err, "saml.idp_metadata_url: GET")
}
