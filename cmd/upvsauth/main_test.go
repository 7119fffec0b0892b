package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/url"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// tool runs the command, which must exit with code, and returns all that it printed.
func tool(t testing.TB, code int, stdin string, args ...string) string {
	t.Helper()
	var out bytes.Buffer
	if got := run(t.Context(), args, strings.NewReader(stdin), &out, &out); got != code {
		t.Fatalf("%.200q exits with %d, want %d:\n%s", args, got, code, out.String())
	}
	return out.String()
}

func read(name string) string { return string(testkit.Must(os.ReadFile(name))) } //nolint:gosec // the test's own files

func TestUsage(t *testing.T) {
	testkit.WantText(t, tool(t, 2, ""), "Exit codes")
	testkit.WantText(t, tool(t, 0, "", "--help"), "Exit codes")
	testkit.WantText(t, tool(t, 2, "", "key"), "unknown command")
	for _, command := range []string{"keys", "metadata", "inspect", "idp", "init", "gateway"} {
		testkit.WantText(t, tool(t, 0, "", "help", command), "Usage: upvsauth "+command, "Flags:\n  --")
		testkit.WantText(t, tool(t, 2, "", command, "--nope"), "not defined: -nope", command+" --help")
		testkit.WantText(t, tool(t, 2, "", command, "a", "b"), "too many arguments")
	}
}

func TestKeys(t *testing.T) {
	t.Chdir(t.TempDir())
	var made []madePair
	if err := json.Unmarshal([]byte(tool(t, 0, "", "keys", "--json", "--name", "ico-00000002", "--days", "10")), &made); err != nil || len(made) != 2 || made[0].SHA256 == made[1].SHA256 {
		t.Fatal(made, err)
	}
	private := func() {
		for _, m := range made {
			if mode := testkit.Must(os.Stat(m.Key)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
				t.Errorf("%s is %v", m.Key, mode)
			}
		}
	}
	private()
	for _, m := range made {
		cert := testkit.Must(websso.LoadKey(m.Key, m.Certificate, "")).Leaf
		if cert.Subject.CommonName != "ico-00000002" || !cert.NotAfter.Equal(m.Expires) || time.Until(m.Expires).Round(24*time.Hour) != 240*time.Hour {
			t.Errorf("got %v until %v", cert.Subject, cert.NotAfter)
		}
	}

	old := read("keys/encryption.key")
	testkit.Must(0, os.Remove("keys/signing.key"))
	testkit.WantText(t, tool(t, 2, "", "keys"), "encryption.key exists", "nothing was written", "--force")
	if _, err := os.Stat("keys/signing.key"); err == nil || read("keys/encryption.key") != old {
		t.Error("something was written")
	}
	testkit.Must(0, os.Chmod("keys/encryption.key", 0o644)) //nolint:gosec // --force must mend it
	tool(t, 0, "", "keys", "--force")
	if private(); read("keys/encryption.key") == old || len(testkit.Must(os.ReadDir("keys"))) != 4 {
		t.Error("--force did not replace the four files")
	}
	testkit.WantText(t, tool(t, 2, "", "keys", "--bits", "1024"), "--bits 2048")
}

func TestMetadataIsWhatTheLibraryServes(t *testing.T) {
	t.Chdir(t.TempDir())
	testkit.WantText(t, tool(t, 2, "", "metadata"), "--base-url and --entity-id are required", "signing.crt", `"upvsauth keys" makes`)
	tool(t, 0, "", "keys")
	s := testkit.NewService(t, func(c *websso.Config) {
		c.Paths.ACS, c.RolloverEncryptionKey = "/auth/saml/callback", testkit.Key("a")
		c.SigningKey = testkit.Must(websso.LoadKey("keys/signing.key", "keys/signing.crt", ""))
		c.EncryptionKey = testkit.Must(websso.LoadKey("keys/encryption.key", "keys/encryption.crt", ""))
	})
	written := tool(t, 0, "", "metadata", "--base-url", s.URL, "--entity-id", s.Config.EntityID, "--acs-path", "/auth/saml/callback",
		"--rollover-encryption", testkit.WriteFile(t, "next.der", testkit.Key("a").Leaf.Raw))
	if served := testkit.NewBrowser(t).Get(s.URL + "/saml/metadata").Body; served != written {
		t.Errorf("served:\n%s\nwritten:\n%s", served, written)
	}
	testkit.WantText(t, tool(t, 0, written, "inspect"), "no departure found")
	testkit.WantText(t, tool(t, 2, "", "metadata", "--base-url", "http://sp.example", "--entity-id", "a b", "--acs-path", "acs"),
		"--base-url must be https", "--entity-id holds white space", "--acs-path is not")
	testkit.WantText(t, tool(t, 2, "", "metadata", "--base-url", s.URL, "--entity-id", "a", "--signing", "keys/signing.key"), "has 0 certificates")
}

// startIdP runs the command until stop, or until the test ends.
func startIdP(t *testing.T, args ...string) (address string, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		if code := run(ctx, append([]string{"idp", "--port", "0"}, args...), nil, writer, writer); code != 0 {
			t.Errorf("idp exits with %d", code)
		}
		_ = writer.Close()
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	var printed string
	for lines := bufio.NewScanner(reader); !strings.Contains(printed, "Ctrl+C") && lines.Scan(); {
		printed += lines.Text() + "\n"
	}
	if address = regexp.MustCompile(`http://[a-z.]*localhost:\d+`).FindString(printed); address == "" {
		t.Fatal(printed)
	}
	return address, stop
}

func TestIdP(t *testing.T) {
	t.Chdir(t.TempDir())
	personas := strings.Replace(tool(t, 0, "", "idp", "--print-personas"), "Peter Skúšobný", "Ľubica <Žltá>", 1)
	b := testkit.NewBrowser(t)
	var address string
	var stop func()
	s := testkit.NewService(t, func(c *websso.Config) {
		address, stop = startIdP(t, "--service", testkit.WriteFile(t, "sp.xml", testkit.Must(websso.Metadata(*c))),
			"--personas", testkit.WriteFile(t, "personas.json", []byte("\uFEFF"+strings.ReplaceAll(personas, "\n", "\r\n"))))
		c.IdPMetadata, c.Now = []byte(b.Get(address+"/saml/metadata").Body), time.Now
	})
	picker := b.Follow(b.Get(s.URL))
	testkit.WantText(t, picker.Body, "Ľubica &lt;Žltá&gt;")
	action, fields := dev.ReadForm([]byte(picker.Body))
	fields.Set("persona", "delegated")
	testkit.WantText(t, b.Follow(b.Post(address+action, fields)).Body, "delegation=delegated(1) level=3 name=Ľubica <Žltá>")
	testkit.WantText(t, tool(t, 2, "", "idp", "--port", testkit.Must(url.Parse(address)).Port()), "is in use", "--port")

	// Its key outlives a restart.
	token := b.Post(address+"/token", url.Values{"persona": {"self"}, "audience": {"api"}}).Body
	stop()
	address, _ = startIdP(t)
	testkit.WantText(t, tool(t, 0, token, "inspect", "--jwks", testkit.WriteFile(t, "jwks.json", []byte(b.Get(address+"/jwks").Body))), "VERIFIED")
}

func TestIdPForContainers(t *testing.T) {
	t.Chdir(t.TempDir())
	testkit.WantText(t, tool(t, 2, "", "idp", "--port", "0", "--host", "idp.example"), "--host is neither localhost")
	testkit.WantText(t, tool(t, 2, "", "idp", "--unsafe-listen-address", "everywhere"), "not an IP address")
	address, _ := startIdP(t, "--host", "idp.localhost", "--unsafe-listen-address", "::ffff:127.0.0.1")
	page := testkit.NewBrowser(t).Get(strings.Replace(address, "idp.localhost", "127.0.0.1", 1) + "/saml/metadata")
	testkit.WantText(t, page.Body, `entityID="http://idp.localhost:`)
}

func TestIdPRefusesBadInput(t *testing.T) {
	t.Chdir(t.TempDir())
	const actor = `"actor":{"id":"11111111-aaaa-4aaa-8aaa-111111111111"}`
	for cause, personas := range map[string]string{
		"the list is empty":                `[]`,
		`line 2: "/0/levl" is not a known`: "[{\n\"levl\":1}]",
		`"/0/actor/id" has the wrong type`: `[{"actor":{"id":"x"}}]`,
		"line 2 is not JSON":               "[\n{},\n]",
		"persona 1 needs a level":          `[{"name":"a",` + actor + `}]`,
		"needs a delegation_type":          `[{"name":"a","level":1,` + actor + `,"subject":{"id":"22222222-bbbb-4bbb-8bbb-222222222222"}}]`,
		"is the nil UUID":                  `[{"name":"a","level":1}]`,
	} {
		testkit.WantText(t, tool(t, 2, "", "idp", "--port", "0", "--personas", testkit.WriteFile(t, "personas.json", []byte(personas))), cause)
	}
	testkit.WantText(t, tool(t, 2, "", "idp", "--port", "0", "--service", "https://sp.invalid"), "--service[0] is not a URL on loopback")
	testkit.WantText(t, tool(t, 2, "", "idp", "--port", "0", "--service", "personas.json"), "does not begin with a tag")
	startIdP(t, "--personas", testkit.WriteFile(t, "personas.json", []byte(`[{"name":"a","level":1,`+actor+`}]`)))
}

func FuzzPersonas(f *testing.F) {
	f.Add([]byte(tool(f, 0, "", "idp", "--print-personas")))
	f.Add([]byte("[{\"level\":\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		personas, err := readPersonas(file)
		if err == nil && (len(personas) == 0 || slices.ContainsFunc(personas, func(p upvstest.Persona) bool { return p.Level < 1 })) {
			t.Fatalf("%q passes", file)
		}
	})
}
