package main

import (
	"cmp"
	"encoding/base64"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Each case changes one part of a registration that has no difference, or one flag of the service.
func TestCompare(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	certificate := func(name string) string {
		return testkit.WriteFile(t, filepath.Join(dir, name+".der"), testkit.Key(name).Leaf.Raw)
	}
	a, b, c := certificate("a"), certificate("b"), certificate("c")
	for name, test := range map[string]struct {
		entityID, signing, encryption, acs, logout string
		flags                                      []string

		differences int
		want        []string
	}{
		"the same": {},

		"entity ID":         {entityID: "urn:example:OLD", differences: 1, want: []string{`The entity ID is "urn:example:old"`, `Set --entity-id to "urn:example:OLD"`}},
		"entity ID, padded": {entityID: " " + oldEntity + " "},

		"ACS path":         {acs: acsXML("POST", "/in/"), differences: 1, want: []string{"The login URL is", `Set --acs-path to "/in/"`}},
		"ACS binding":      {acs: acsXML("Redirect", "/in"), differences: 1, want: []string{"No login URL is registered with the POST binding"}},
		"ACS query":        {acs: acsXML("POST", "/in?a"), differences: 1, want: []string{"The login URL is", "No setting gives that URL"}},
		"ACS, unused ones": {acs: acsXML("Artifact", "/artifact", `isDefault="true"`) + acsXML("Redirect", "/redirect") + acsXML("POST", "/in")},
		"ACS, not default": {acs: acsXML("POST", "/first") + acsXML("POST", "/in"), want: []string{`Note: The login URL is registered, but "https://old.invalid/first" is the default`}},

		"default port": {flags: []string{"--base-url", oldSite + ":443"}, differences: 3, want: []string{"compared as text", `Set --base-url to "https://old.invalid", and --acs-path to "/in"`}},
		"host's case":  {flags: []string{"--base-url", "https://OLD.invalid"}, differences: 3, want: []string{"compared as text"}},
		"final slash":  {flags: []string{"--base-url", oldSite + "/"}},
		"prefix": {
			acs: acsXML("POST", "/app/callback"), logout: bothSLO("/app/out", "/app/done"), flags: []string{"--base-url", oldSite + "/app"},
			differences: 1, want: []string{`Set --acs-path to "/callback"`},
		},
		"prefix, with logout outside": {
			acs: acsXML("POST", "/app/in"), flags: []string{"--base-url", oldSite + "/app"},
			differences: 2, want: []string{`Set --base-url to "https://old.invalid", and --logout-request-path to "/out"`},
		},

		"logout requests":           {logout: bothSLO("/slo", "/done"), differences: 1, want: []string{"URL for logout requests", `Set --logout-request-path to "/slo"`}},
		"logout responses":          {logout: bothSLO("/out", "/back"), differences: 1, want: []string{"URL for logout responses", `Set --logout-response-path to "/back"`}},
		"no ResponseLocation":       {logout: bothSLO("/out", ""), differences: 1, want: []string{`Set --logout-response-path to "/out"`}},
		"no ResponseLocation, twin": {logout: bothSLO("/out", ""), flags: []string{"--logout-response-path", "/out"}},
		"one binding differs":       {logout: sloXML("HTTP-Redirect", "/out", "/done") + sloXML("HTTP-POST", "/post", "/done"), differences: 1, want: []string{"/post", "Several URLs"}},
		"one binding is not https":  {logout: sloXML("HTTP-Redirect", "/out", "/done") + sloXML("HTTP-POST", "http://old.invalid/out", "/done"), differences: 1, want: []string{"http://old"}},
		"one binding, and SOAP":     {logout: sloXML("SOAP", "/soap", "") + sloXML("HTTP-POST", "/out", "/done")},
		"only SOAP":                 {logout: sloXML("SOAP", "/out", "/done"), differences: 1, want: []string{"No logout URL is registered"}},
		"control characters":        {logout: bothSLO("/out", "/done") + sloXML("HTTP-POST", "/&#10;&#155;", "/done"), differences: 1, want: []string{`/\n\u009b"`}},

		"signing":                  {signing: keyXML("signing", "c"), differences: 1, want: []string{"is not registered for signing", "Set --signing to the pair of"}},
		"signing, among several":   {signing: keyXML("signing", "c") + keyXML("signing", "a")},
		"signing, renewed":         {signing: certificateXML("signing", renewed("a", "old")), differences: 1, want: []string{"has a registered key, but is not the registered certificate"}},
		"signing, rolled too soon": {flags: []string{"--signing", c, "--rollover-signing", a}, differences: 1, want: []string{"Swap --signing and --rollover-signing"}},
		"signing, rollover ahead":  {flags: []string{"--rollover-signing", c}, want: []string{"Note: The rollover signing certificate"}},
		"swapped keys":             {flags: []string{"--signing", b, "--encryption", a}, differences: 2, want: []string{"not registered for signing", "does not decrypt"}},

		"encryption":                 {encryption: keyXML("encryption", "c"), differences: 1, want: []string{"does not decrypt with its key", "Set --encryption or --rollover-encryption"}},
		"encryption, one of two":     {encryption: keyXML("encryption", "b") + keyXML("encryption", "c"), differences: 1, want: []string{"does not decrypt with its key"}},
		"encryption, both":           {encryption: keyXML("encryption", "c") + keyXML("encryption", "b"), flags: []string{"--rollover-encryption", c}},
		"encryption, renewed":        {encryption: certificateXML("encryption", renewed("b", "old"))},
		"encryption, rollover ahead": {flags: []string{"--rollover-encryption", c}, want: []string{"Note: The encryption certificate"}},
		"encryption, unreadable":     {encryption: keyXML("encryption", "b") + certificateXML("encryption", []byte("?")), differences: 1, want: []string{"no readable certificate"}},
		"encryption, none":           {encryption: " ", want: []string{"Note: No encryption certificate is registered"}},
		"no use":                     {signing: keyXML("", "a"), differences: 1, want: []string{"does not decrypt with its key"}},
		"no use, twin":               {signing: keyXML("", "a"), encryption: " ", flags: []string{"--encryption", ""}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			registered := registeredXML(cmp.Or(test.entityID, oldEntity), cmp.Or(test.acs, acsXML("POST", "/in")), cmp.Or(test.logout, bothSLO("/out", "/done")),
				cmp.Or(test.encryption, keyXML("encryption", "b")), cmp.Or(test.signing, keyXML("signing", "a")))
			args := []string{
				"metadata", "--compare", testkit.WriteFile(t, filepath.Join(t.TempDir(), "registered.xml"), []byte(registered)),
				"--base-url", oldSite, "--entity-id", oldEntity, "--signing", a, "--encryption", b,
				"--acs-path", "/in", "--logout-request-path", "/out", "--logout-response-path", "/done",
			}
			printed := tool(t, min(test.differences, 1), "", append(args, test.flags...)...)
			testkit.WantText(t, printed, test.want...)
			if strings.Count(printed, "Difference: ") != test.differences || test.want == nil && strings.Contains(printed, "Note: ") {
				t.Errorf("want %d differences:\n%s", test.differences, printed)
			}
		})
	}
}

func TestCompareWithAConfiguration(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config, registered := filepath.Join(dir, "gateway.yaml"), filepath.Join(dir, "sp.xml")
	tool(t, 0, "", "init", "--dir", dir, "--public-url", oldSite+"/app")
	compare := func(code int, args ...string) string {
		return tool(t, code, "", append([]string{"metadata", "--config", config, "--compare"}, args...)...)
	}
	testkit.WantText(t, compare(0, registered), "No difference")
	moved := testkit.WriteFile(t, filepath.Join(dir, "moved.xml"), []byte(strings.Replace(read(registered), "/saml/acs", "/BaseURL", 1)))
	testkit.WantText(t, compare(1, moved), `Set saml.paths.acs to "/BaseURL".`)

	testkit.WantText(t, compare(2, ""), "--compare needs the name")
	testkit.WantText(t, compare(2, filepath.Join(dir, "absent.xml")), "--compare: open")
	testkit.WantText(t, compare(2, config), "gateway.yaml: ", "does not begin with a tag")
	testkit.WantText(t, compare(2, registered, "--acs-path", "/in"), "--config takes no other flag but --compare")
	testkit.WantText(t, tool(t, 2, "", "metadata", "--config", config, "--acs-path", "/in"), "--config takes no other flag but --compare")
}

func TestCompareSeesTheCertificateThatTheGatewayUses(t *testing.T) {
	t.Parallel()
	o := initFrom(t, 0, registeredXML(oldEntity, keyXML("", "a"), acsXML("POST", "/in"), bothSLO("/out", "")))
	o.supplyKeys()
	compare := []string{"metadata", "--config", o.config, "--compare", o.registered}
	old := testkit.DatedKey("a", testkit.Epoch.AddDate(-2, 0, 0), testkit.Epoch.AddDate(-1, 0, 0))
	key, certificate, err := dev.EncodePEM(old)
	testkit.WriteFile(t, filepath.Join(o.dir, "keys", "signing.key"), append(testkit.Must(key, err), certificate...))
	testkit.WantText(t, tool(t, 0, "", compare...), "No difference")
	named := base64.StdEncoding.EncodeToString(testkit.Key("a").Leaf.Raw)
	testkit.WantText(t, tool(t, 0, "", "metadata", "--config", o.config), named)
	testkit.Must(0, os.Remove(filepath.Join(o.dir, "keys", "signing.key")))
	testkit.WantText(t, tool(t, 0, "", "metadata", "--config", o.config, "--compare", o.registered), "No difference")
}

func TestMetadataFlagsGiveAnyPaths(t *testing.T) {
	t.Parallel()
	certificate := testkit.WriteFile(t, filepath.Join(t.TempDir(), "a.der"), testkit.Key("a").Leaf.Raw)
	args := []string{"metadata", "--base-url", oldSite, "--entity-id", oldEntity, "--signing", certificate, "--encryption", ""}
	for _, endpoint := range []string{"login", "logout", "metadata", "switch", "session"} {
		path, flag := "/saml/"+endpoint, "--"+endpoint+"-path"
		taken := append(slices.Clone(args), "--acs-path", path, flag)
		testkit.WantText(t, tool(t, 2, "", append(taken, path)...), flag+" is the same as --acs-path")
		testkit.WantText(t, tool(t, 0, "", append(taken, "/moved")...), `Location="`+oldSite+path+`"`)
	}
}
