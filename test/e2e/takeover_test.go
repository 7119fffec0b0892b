package e2e

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// The passwords differ, as they do in slovensko-sk-api's keystores for production.
const (
	storePassword = "of-the-store"
	keyPassword   = "of-the-key"
)

// takeoverProgram is a service around the function that "init --from" prints.
const takeoverProgram = `package main

import (
	"log"
	"net/http"
	"os"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

func main() {
	mux := http.NewServeMux()
	sso, err := newSSO(mux)
	if err != nil {
		log.Fatal(err)
	}
	auth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}})
	if err != nil {
		log.Fatal(err)
	}
	page := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	mux.Handle("/favicon.ico", page)
	mux.Handle("/", auth.Required(page))
	log.Fatal(http.ListenAndServe(os.Args[1], mux))
}

`

// TestTakeOverFromAJavaKeystore puts the certificates of a JKS into each registered file, and runs
// the commands and the code that "init --from" prints.
func TestTakeOverFromAJavaKeystore(t *testing.T) {
	tool := built(t, "./cmd/upvsauth")
	t.Parallel()
	for capture, c := range map[string]struct {
		origin  string
		aliases []string // for the file's two certificates
		files   int
	}{
		"sp-metadata-registered.xml":  {"https://127.0.0.1:3001", []string{"signing", "encryption"}, 2},
		"sp-metadata-govbox-prod.xml": {"https://pro.govbox.sk", []string{"signing", "signing"}, 1},
	} {
		t.Run(capture, func(t *testing.T) {
			t.Parallel()
			metadata := testkit.Capture(t, capture)
			s := shell{t, t.TempDir(), []string{"UPVSAUTH_PASSWORD=of-the-new-files", "PATH=" + filepath.Dir(tool) + ":" + os.Getenv("PATH")}}
			metadata = withKeystoreCertificates(s, metadata, c.aliases)
			write(t, s.dir, "registered.xml", metadata)
			idp := upvstest.Start(t, upvstest.Config{})
			testkit.Must(0, idp.Register(metadata))
			write(t, s.dir, "upvs-metadata.xml", idp.Metadata())
			service := httptest.NewServer(testkit.Body([]byte("the service")))
			defer service.Close()

			printed := s.run(tool, "init", "--from", "registered.xml", "--upstream", service.URL)
			commands := printedCommands(printed)
			if len(commands) != 4+c.files {
				t.Fatalf("the commands are %q", commands)
			}
			manual := printedCommands(string(testkit.Must(os.ReadFile("../../docs/taking-over.md"))))
			for _, command := range manual {
				if strings.HasPrefix(command, "keytool") && !slices.Contains(commands, command) {
					t.Errorf("the manual has a command that init does not print: %s", command)
				}
			}
			// Commands get the answers to keytool's questions on their standard input.
			answer := func(command, alias string) string {
				command = strings.NewReplacer("KEYSTORE", "sp.keystore", "ALIAS", alias).Replace(command)
				return s.run("sh", "-c", "printf '%s\\n' "+storePassword+" "+keyPassword+" | "+command)
			}
			listed := answer(commands[0], "")
			fingerprints := regexp.MustCompile(`SHA-256 ([0-9A-F:]{95})`).FindAllStringSubmatch(printed, -1)
			for i := range c.files {
				alias := regexp.MustCompile(`(?m)^(\w+), .*\n.*` + fingerprints[i][1]).FindStringSubmatch(listed)
				if alias == nil {
					t.Fatalf("keytool does not list %s:\n%s", fingerprints[i][1], listed)
				}
				answer(commands[1+i], alias[1])
			}
			compare, check, start := commands[1+c.files], commands[2+c.files], commands[3+c.files]
			if result := s.run("sh", "-c", compare); result != "No difference would break a login or a logout.\n" {
				t.Errorf("--compare finds:\n%s", result)
			}
			testkit.WantText(t, s.run("sh", "-c", check), "has no fault")

			serve := func(port, name string, args ...string) {
				cmd := proc.Command(t, s.env, name, args...)
				cmd.Dir = s.dir
				defer proc.Serve(t, cmd, port)()
				b := testkit.NewBrowser(t)
				b.Client.Transport = originOnLoopback{origin: c.origin, port: port, idp: idp.URL(), next: b.Client.Transport}
				testkit.CheckLoginAndLogouts(t, b, idp, c.origin, "/saml/logout")
			}
			port := proc.Port(t)
			config := string(testkit.Must(os.ReadFile(filepath.Join(s.dir, "gateway.yaml"))))
			write(t, s.dir, "gateway.yaml", []byte(strings.NewReplacer("127.0.0.1:8080", "127.0.0.1:"+port, "127.0.0.1:9090", "127.0.0.1:0").Replace(config)))
			serve(port, "sh", "-c", "exec "+start)

			_, code, _ := strings.Cut(printed, "outside auth.Required.\n\n")
			write(t, s.dir, "main.go", []byte(takeoverProgram+code))
			program := filepath.Join(s.dir, "service")
			shell{t, "../..", nil}.run("go", "build", "-o", program, filepath.Join(s.dir, "main.go"))
			port = proc.Port(t)
			serve(port, program, "127.0.0.1:"+port)
		})
	}
}

// withKeystoreCertificates makes sp.keystore, and returns metadata with each certificate replaced by
// that of the next alias.
func withKeystoreCertificates(s shell, metadata []byte, aliases []string) []byte {
	certificates := map[string]string{}
	for _, alias := range slices.Compact(slices.Clone(aliases)) {
		entry := []string{"-keystore", "sp.keystore", "-storetype", "JKS", "-storepass", storePassword, "-alias", alias}
		s.run("keytool", append(entry, "-genkeypair", "-keypass", keyPassword, "-keyalg", "RSA", "-keysize", "2048", "-sigalg", "sha512WithRSA",
			"-dname", "CN=ico-00000002_10001", "-validity", "730")...)
		block, _ := pem.Decode([]byte(s.run("keytool", append(entry, "-exportcert", "-rfc")...)))
		certificates[alias] = base64.StdEncoding.EncodeToString(block.Bytes)
	}
	return regexp.MustCompile(`<X509Certificate>[^<]*`).ReplaceAllFunc(metadata, func([]byte) []byte {
		alias := aliases[0]
		aliases = aliases[1:]
		return []byte("<X509Certificate>" + certificates[alias])
	})
}

// printedCommands returns the indented keytool and upvsauth commands in text, each on one line.
func printedCommands(text string) (commands []string) {
	for _, command := range regexp.MustCompile(`(?m)^ +(keytool -|upvsauth )(.*\\\n)*.*`).FindAllString(text, -1) {
		commands = append(commands, strings.Join(strings.Fields(strings.ReplaceAll(command, "\\\n", "")), " "))
	}
	return commands
}

// originOnLoopback sends the requests for a registered origin to a port on loopback, as a proxy with
// TLS would. It refuses all other requests but those for the IdP.
type originOnLoopback struct {
	origin, port, idp string
	next              http.RoundTripper
}

func (o originOnLoopback) RoundTrip(r *http.Request) (*http.Response, error) {
	switch r.URL.Scheme + "://" + r.URL.Host {
	case o.idp:
		return o.next.RoundTrip(r)
	case o.origin:
		moved := r.Clone(r.Context())
		moved.Host = r.URL.Host
		moved.URL = &url.URL{Scheme: "http", Host: "127.0.0.1:" + o.port, Path: r.URL.Path, RawQuery: r.URL.RawQuery}
		response, err := o.next.RoundTrip(moved)
		if err == nil {
			response.Request = r
		}
		return response, err
	}
	return nil, errors.New("the browser was sent to an unknown origin")
}
