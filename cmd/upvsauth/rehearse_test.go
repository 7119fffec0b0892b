package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// rehearsalFile writes a gateway.yaml that has no upstream, and whose stores and secrets do not exist.
func rehearsalFile(t *testing.T, dir, top, saml string) string {
	testkit.WritePair(t, dir, "sp-signing")
	return testkit.WriteFile(t, filepath.Join(dir, "gateway.yaml"), []byte(top+`
redis: {addresses: ["127.0.0.1:1"], password: {env: UPVSAUTH_TEST_UNSET}}
identity: {token: {key: missing.key, audience: a}}
saml:
  entity_id: urn:test:service
  signing: {key: sp-signing.key, certificate: sp-signing.crt}
  on_logout: http://127.0.0.1:1/logout
  `+saml+"\n"))
}

// startRehearsal runs the command, and enters its code in b. stop interrupts it, and returns its exit code.
func startRehearsal(t *testing.T, b *testkit.Browser, args ...string) (press func(step string) testkit.Page, stop func() int) {
	ctx, cancel := context.WithCancel(t.Context())
	var terminal testkit.Log
	exit := make(chan int, 1)
	go func() { exit <- run(ctx, append([]string{"rehearse"}, args...), nil, &terminal, &terminal) }()
	stop = sync.OnceValue(func() int { cancel(); return <-exit })
	t.Cleanup(func() { stop() })
	var said string
	testkit.Poll(t, 5*time.Millisecond, time.Minute, "the code is printed", func() bool {
		said += terminal.Take()
		return len(exit) > 0 || strings.Contains(said, "Ctrl-C")
	})
	greeting := regexp.MustCompile(`Open (\S+) and enter this code: (\w+)`).FindStringSubmatch(said)
	if greeting == nil {
		t.Fatal(said, terminal.Take())
	}
	_, form := dev.ReadForm([]byte(b.Follow(b.Post(greeting[1], url.Values{"code": {greeting[2]}})).Body))
	return func(step string) testkit.Page {
		return b.Post(greeting[1], url.Values{"token": form["token"], "step": {step}})
	}, stop
}

func TestRehearseWithTheTestIdP(t *testing.T) {
	t.Parallel()
	for exit, lastStep := range []bool{true, false} {
		dir, address, port := t.TempDir(), "127.0.0.1:"+testkit.Port(t), testkit.Port(t)
		file := rehearsalFile(t, dir, "public_url: http://"+address+"\nlisten: "+address, "idp_metadata: missing.xml")
		b := testkit.NewBrowser(t)
		press, stop := startRehearsal(t, b, "--config", file, "--out", dir+"/out", "--test-idp", "--test-idp-port", port)
		b.Follow(b.Pick(b.Follow(press("login")), "self"))
		b.Follow(press("logout"))
		testkit.WantText(t, b.Follow(b.Pick(b.Follow(press("idp-logout")), "self")).Body, `href="http://localhost:`+port+`"`)
		testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", file, "--out", dir+"/second", "--test-idp"), "stop it first")
		if lastStep {
			action, fields := dev.ReadForm([]byte(b.Get("http://localhost:" + port).Body))
			b.Follow(b.Post("http://localhost:"+port+action, fields))
		}
		if got := stop(); got != exit {
			t.Errorf("it exits with %d, want %d:\n%s", got, exit, read(dir+"/out/summary.txt"))
		}
		if _, err := os.Stat(dir + "/second"); err == nil {
			t.Error("a run that could not listen has left a folder")
		}
	}
}

// The manual's file is for a service in Go, so it has no upstream and no routes.
func TestRehearseWithTheFileOfTheManual(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), "127.0.0.1:"+testkit.Port(t)
	onLoopback := strings.NewReplacer("public_url: https://app.example.sk", "public_url: http://"+address, "127.0.0.1:8080", address)
	text := onLoopback.Replace(testkit.Manual(t, "docs/rehearsing.md").Blocks("yaml")[0])
	if strings.Count(text, address) != 2 {
		t.Fatalf("public_url and listen were not both moved to loopback:\n%s", text)
	}
	file := testkit.WriteFile(t, dir+"/gateway.yaml", []byte(text))
	testkit.Must(0, os.Mkdir(dir+"/keys", 0o700))
	testkit.WritePair(t, dir+"/keys", "signing")
	testkit.WritePair(t, dir+"/keys", "encryption")
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")})
	testkit.WriteFile(t, dir+"/upvs-metadata.xml", idp.Metadata())
	testkit.Must(0, idp.Register([]byte(tool(t, 0, "", "metadata", "--config", file))))

	b := testkit.NewBrowser(t)
	press, stop := startRehearsal(t, b, "--config", file, "--out", dir+"/out")
	b.Follow(b.Pick(b.Follow(press("login")), "self"))
	b.Follow(press("logout"))
	b.Follow(b.Pick(b.Follow(press("idp-logout")), "self"))
	action, fields := dev.ReadForm([]byte(b.Get(idp.URL()).Body))
	b.Follow(b.Post(idp.URL()+action, fields))
	if got := stop(); got != 0 {
		t.Errorf("it exits with %d:\n%s", got, read(dir+"/out/summary.txt"))
	}
}

func TestRehearseUsesTLSAndThePrivateCA(t *testing.T) {
	t.Parallel()
	metadata := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(testkit.IdPEntity("idp").Metadata("IDPSSODescriptor"))
	}))
	defer metadata.Close()
	dir, address := t.TempDir(), "127.0.0.1:"+testkit.Port(t)
	key := testkit.Must(x509.MarshalPKCS8PrivateKey(metadata.TLS.Certificates[0].PrivateKey))
	testkit.WriteFile(t, dir+"/tls.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	testkit.WriteFile(t, dir+"/tls.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: metadata.Certificate().Raw}))
	top := fmt.Sprintf("public_url: https://%s\nlisten: %[1]s\ntls: {key: tls.key, certificate: tls.crt}", address)

	file := rehearsalFile(t, dir, top, "idp_metadata_url: "+metadata.URL)
	testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", file, "--out", dir+"/out"), "saml.idp_metadata_url", "certificate")

	rehearsalFile(t, dir, top+"\nca: tls.crt", "idp_metadata_url: "+metadata.URL)
	b := testkit.NewBrowser(t)
	roots := x509.NewCertPool()
	roots.AddCert(metadata.Certificate())
	b.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	press, _ := startRehearsal(t, b, "--config", file, "--out", dir+"/out")
	testkit.WantText(t, press("login").Header.Get("Location"), "https://idp.invalid/", "SAMLRequest=")
}

// With public_url on another address, no browser arrives unless the reader sets up a proxy or tls.
func TestRehearseSaysWhereItListens(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), "127.0.0.1:"+testkit.Port(t)
	testkit.WriteFile(t, dir+"/idp.xml", testkit.IdPEntity("idp").Metadata("IDPSSODescriptor"))
	start := func(publicURL, folder string) string {
		file := rehearsalFile(t, dir, "public_url: "+publicURL+"\nlisten: "+address, "idp_metadata: idp.xml")
		interrupted, interrupt := context.WithCancel(t.Context())
		interrupt()
		var terminal testkit.Log
		run(interrupted, []string{"rehearse", "--config", file, "--out", dir + folder}, nil, &terminal, &terminal)
		said := terminal.Take()
		testkit.WantText(t, said, "enter this code")
		return said
	}
	testkit.WantText(t, start("https://app.example.sk", "/a"), "listens at http://"+address+". Requests for https://app.example.sk must lead there.")
	testkit.WantNoText(t, start("http://"+address, "/b"), "must lead there")
}

func TestRehearseComparesWithTheRegisteredFile(t *testing.T) {
	t.Parallel()
	for entityID, want := range map[string]string{"urn:test:service": "agrees with the registered file", "urn:test:old": "Set saml.entity_id to"} {
		dir, address := t.TempDir(), "127.0.0.1:"+testkit.Port(t)
		testkit.WriteFile(t, dir+"/idp.xml", testkit.IdPEntity("idp").Metadata("IDPSSODescriptor"))
		file := rehearsalFile(t, dir, "public_url: http://"+address+"\nlisten: "+address, "idp_metadata: idp.xml")
		testkit.WriteFile(t, dir+"/sp.xml", []byte(strings.Replace(tool(t, 0, "", "metadata", "--config", file), "urn:test:service", entityID, 1)))
		testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", file, "--registered", dir+"/idp.xml"), "the identity provider's metadata")
		press, _ := startRehearsal(t, testkit.NewBrowser(t), "--config", file, "--out", dir+"/out", "--registered", dir+"/sp.xml")
		press("login")
		testkit.WantText(t, read(dir+"/out/report.txt"), "no answer yet", want)
	}
}

func TestRehearseRefusesBadInput(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", dir+"/none.yaml"), "upvsauth init")
	file := rehearsalFile(t, dir, "public_url: https://app.invalid\nlisten: 127.0.0.1:0", "idp_metdata: a.xml")
	testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", file, "--test-idp"), "public_url must be on loopback", "saml.idp_metdata is not a known key")
	testkit.WriteFile(t, file, []byte("public_url: https://app.invalid\n"))
	testkit.WantText(t, tool(t, 2, "", "rehearse", "--config", file), "listen is missing", "saml is missing")
	testkit.WantText(t, tool(t, 0, "", "help", "rehearse"), "Usage: upvsauth rehearse", "--out folder")
}
