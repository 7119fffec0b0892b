package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// blocks returns the blocks of code in a page of the manual.
func blocks(page, language string) (found []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(page, -1) {
		found = append(found, block[1])
	}
	return found
}

func manualPage(page string) string {
	return string(testkit.Must(os.ReadFile("../../docs/" + page))) //nolint:gosec // our own pages
}

// printed returns a page's first block of code in a language.
func printed(page, language string) string { return blocks(manualPage(page), language)[0] }

// ways are the gateway as the reverse proxy, and the manual's recipes. A Caddy without a version is Debian's.
var ways = []string{"proxy", "nginx", "nginx-fpm", "caddy", "caddy-2.11.1", "caddy-2.11.2", "traefik-3.7.1"}

func proxyFile(name string) string {
	return string(testkit.Must(os.ReadFile("../../deploy/proxies/" + name))) //nolint:gosec // our own files
}

// recipe returns the file that a user copies for a way.
func recipe(way string) string {
	switch program, _, _ := strings.Cut(way, "-"); {
	case way == "nginx-fpm":
		return proxyFile("nginx-fpm.conf")
	case program == "caddy":
		return proxyFile("Caddyfile")
	case program == "traefik":
		return proxyFile("upvsauth.yml")
	default:
		return proxyFile("nginx.conf")
	}
}

// releasedRecipe returns the block that the manual of recipesRelease has for a way.
func releasedRecipe(t *testing.T, way string) string {
	page := shell{t, "../..", nil}.run("git", "show", recipesRelease+":docs/forward-auth.md")
	program, _, _ := strings.Cut(way, "-")
	return blocks(page, map[string]string{"nginx": "nginx", "caddy": "caddyfile", "traefik": "yaml"}[program])[0]
}

// front is a service behind the gateway, in one of the ways.
type front struct {
	t                *testing.T
	way              string
	host, url        string
	idpURL           string
	gateway          *proc.Gateway
	listen, internal string // the ports at which a proxy finds the gateway
	service          string // a port too
}

func startFront(t *testing.T, way, servicePort, extra string) front {
	f := startBehind(t, way, servicePort, gatewayConfig+extra)
	f.startProxy(recipe(way))
	return f
}

func startFrontWith(t *testing.T, way, servicePort, config string, args ...string) front {
	f := startGateway(t, way, servicePort, config, args...)
	f.startProxy(recipe(way))
	return f
}

// startBehind starts the gateway with its test IdP, and no proxy yet.
func startBehind(t *testing.T, way, servicePort, config string) front {
	port := proc.Port(t)
	f := startGateway(t, way, servicePort, config, "--test-idp", "--test-idp-port", port)
	f.idpURL = "http://localhost:" + port
	return f
}

func startGateway(t *testing.T, way, servicePort, config string, args ...string) front {
	public := proc.Port(t)
	f := front{t: t, way: way, host: "127.0.0.1:" + public, url: "http://127.0.0.1:" + public, listen: proc.Port(t), service: servicePort}
	if way == "proxy" {
		f.listen, config = public, config+"\nupstream: http://127.0.0.1:"+servicePort
	}
	f.gateway = proc.StartGateway(t, built(t, "./cmd/upvsauth"), t.TempDir(),
		"public_url: "+f.url+"\nlisten: 127.0.0.1:"+f.listen+strings.ReplaceAll(config, "$PUBLIC", testkit.Quote(f.url)), args...)
	f.internal = strings.TrimPrefix(f.gateway.Internal, "http://127.0.0.1:")
	return f
}

func (f front) startProxy(text string) {
	f.runProxy(text, proxyFile("traefik.yml"))
	if strings.HasPrefix(f.way, "traefik") {
		proc.Eventually(f.t, "Traefik has its routes", func() bool { return f.raw("GET /saml/metadata").Body != "404 page not found\n" })
	}
}

// runProxy changes nothing in a recipe but its ports and folders. The settings that it
// adds keep a proxy from opening another port, or calling its makers. static is Traefik's.
func (f front) runProxy(text, static string) {
	t, dir, public := f.t, f.t.TempDir(), strings.TrimPrefix(f.host, "127.0.0.1:")
	local := strings.NewReplacer(":8000", ":"+public, ":8080", ":"+f.listen, ":9090", ":"+f.internal, ":3000", ":"+f.service, ":9000", ":"+f.service,
		"/var/www/html", testkit.Must(filepath.Abs("php")), "/etc/traefik", dir).Replace
	switch program, version, _ := strings.Cut(f.way, "-"); program {
	case "nginx":
		proc.StartNginxWith(t, public, local(text))
	case "caddy":
		if version != "" {
			program = proc.FromConda(program, version)
		}
		file := write(t, dir, "Caddyfile", []byte("{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n"+local(text)))
		proc.Serve(t, proc.Command(t, []string{"XDG_DATA_HOME=" + dir, "XDG_CONFIG_HOME=" + dir}, program, "run", "--config", file), public)
	case "traefik":
		write(t, dir, "upvsauth.yml", []byte(local(text)))
		file := write(t, dir, "traefik.yml", []byte(local(static)+"global: {checkNewVersion: false, sendAnonymousUsage: false}\n"))
		proc.Serve(t, proc.Command(t, nil, proc.FromConda(program, version), "--configFile", file), public)
	case "haproxy":
		proc.Serve(t, proc.Command(t, nil, program, "-db", "-f", write(t, dir, "haproxy.cfg", []byte(local(text)))), public)
	}
}

// logIn returns the Cookie header of a new session.
func (f front) logIn(persona string) string {
	b := testkit.NewBrowser(f.t)
	picker := b.Follow(b.Get(f.url + "/saml/login?return=/saml/metadata"))
	b.Follow(b.Pick(picker, persona)).Want(f.t, 200, "")
	return "Cookie: " + b.Cookies(f.url)[0].String()
}

// send writes a request as it is, and returns the answer and the connection.
func (f front) send(request string, headers ...string) (testkit.Page, io.ReadWriter) {
	f.t.Helper()
	conn := testkit.Must(new(net.Dialer).DialContext(f.t.Context(), "tcp", f.host))
	f.t.Cleanup(func() { _ = conn.Close() })
	_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", request, strings.Join(append([]string{"Host: " + f.host}, headers...), "\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		f.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return testkit.Page{Status: response.StatusCode, Header: response.Header, Body: string(testkit.Must(io.ReadAll(response.Body)))}, conn
}

func (f front) raw(request string, headers ...string) testkit.Page {
	f.t.Helper()
	page, _ := f.send(request, headers...)
	return page
}

// startPHP returns the port, and a function that takes the requests which PHP has seen.
func startPHP(t *testing.T, way string) (port string, seen func() string) {
	log := filepath.Join(t.TempDir(), "requests")
	if way == "nginx-fpm" {
		port = proc.StartPHPFPM(t, "REQUEST_LOG="+log)
	} else {
		port = proc.Port(t)
		proc.Serve(t, proc.Command(t, []string{"REQUEST_LOG=" + log}, "php", "-d", "upload_max_filesize=8M", "-S", "127.0.0.1:"+port, "php/index.php"), port)
	}
	read := 0
	return port, func() string {
		all, _ := os.ReadFile(log) //nolint:gosec // the test's own file, which is missing at first
		defer func() { read = len(all) }()
		return regexp.MustCompile(`(?m)^GET /favicon.ico .*\n`).ReplaceAllString(string(all[read:]), "")
	}
}
