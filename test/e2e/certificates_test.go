package e2e

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// siteName is the manual's. It is never looked up, because each client dials its proxy.
const siteName = "api.example.sk"

// writeSite returns a folder with the files that the manual keeps in /etc/tls.
func writeSite(t *testing.T) (dir string, roots *x509.CertPool) {
	pair := testkit.Key("idp")
	template := &x509.Certificate{DNSNames: []string{siteName}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = siteName
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, pair.Leaf.PublicKey, pair.PrivateKey))
	key, _, err := dev.EncodePEM(pair)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	dir, roots = t.TempDir(), x509.NewCertPool()
	write(t, dir, "site.key", testkit.Must(key, err))
	write(t, dir, "site.crt", certificate)
	write(t, dir, "site.pem", slices.Concat(certificate, key))
	roots.AppendCertsFromPEM(certificate)
	return dir, roots
}

// certificateSetUp returns the file that deploy/ has for a proxy, or the forward-auth recipe
// with the changes that the file's last comment asks for.
func certificateSetUp(t *testing.T, way string, forwardAuth bool) string {
	program, _, _ := strings.Cut(way, "-")
	name := map[string]string{"nginx": "nginx.conf", "caddy": "Caddyfile", "haproxy": "haproxy.cfg", "traefik": "traefik.yaml"}[program]
	file := testkit.Must(fs.ReadFile(os.DirFS("../../deploy/client-certificates"), name))
	block, advice, _ := strings.Cut(string(file), "# With forward-auth")
	if !forwardAuth {
		return block
	}
	find := func(text, pattern string) string { return regexp.MustCompile(pattern).FindStringSubmatch(text)[1] }
	vary := find(advice, "For Vary, put `(.*?)`")
	edits := map[string]func() []string{
		"nginx": func() []string {
			return []string{
				"listen 127.0.0.1:8000;", find(block, `(?s)(listen.*)location`) + vary,
				"location = /_upvs/check {", "location = /_upvs/check {" + find(block, `(proxy_set_header.*)`),
			}
		},
		"caddy": func() []string {
			return []string{
				"http://127.0.0.1:8000 {", find(block, `(?s)(.*)reverse_proxy`) + vary,
				"uri /auth/caddy?strict", "uri /auth/caddy?strict\n" + find(block, `(header_up.*)`),
			}
		},
		"traefik": func() []string {
			middlewares := strings.Replace(find(block, `(?s)(  middlewares:\n.*)  services:`), "{headers: {", "{headers: {"+vary+", ", 1)
			return []string{
				"http:\n", find(block, `(?s)(.*http:\n)`), "Host(`127.0.0.1`)", "Host(`" + siteName + "`)",
				"      priority:", "      tls: {}\n      priority:", "  middlewares:\n", middlewares,
				"[upvsauth,", "[clear, certificate, upvsauth,", "trustForwardHeader: false", find(advice, "`(trustForwardHeader.*?)`"),
			}
		},
	}[program]()
	text := recipe(way)
	for edit := range slices.Chunk(edits, 2) {
		testkit.WantText(t, text, edit[0])
	}
	return strings.NewReplacer(edits...).Replace(text)
}

// startBehindCertificates starts what stands behind a proxy, and returns the check of a refusal's cause.
func startBehindCertificates(t *testing.T, way, mode, header, issuer string) (f front, logged func(cause string)) {
	port := proc.Port(t)
	if mode == "library" {
		binding := testkit.Must(mtls.New(mtls.Config{Header: header, Proxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}))
		tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{"api"}}}, Bindings: []bearer.Binding{binding}}))
		t.Cleanup(func() { _ = tokens.Close() })
		api := testkit.NewAPI(t).Serve(tokens)
		f = front{t: t, way: way, host: "127.0.0.1:" + port, listen: testkit.Must(url.Parse(api.URL)).Port()}
		return f, func(cause string) { testkit.WantText(t, api.Log.Take(), cause) }
	}
	service := serveOnAPort(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Accept")
		echoHeader("Upvs-Delegation")(w, r)
	})
	config := fmt.Sprintf(`
bearer: {issuers: [{url: %q, audiences: [api]}], certificates: {header: %s}}
trusted_proxies: 127.0.0.1
routes: [{match: /, delegation: any}, {match: /public/, access: public}]`, issuer, header)
	if mode == "gateway" {
		config += "\nupstream: http://127.0.0.1:" + service
	}
	f = startGateway(t, way, service, config)
	return f, f.gateway.Await
}

func TestCertificateBoundTokensThroughRealProxies(t *testing.T) {
	idp, own, other := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")}), testkit.Key("a"), testkit.Key("b")
	token := idp.Issue(upvstest.Delegated(), "api", upvstest.TokenOptions{Certificate: own.Leaf})
	chain := func(first, extra tls.Certificate) tls.Certificate {
		first.Certificate = [][]byte{first.Leaf.Raw, extra.Leaf.Raw}
		return first
	}
	site, roots := writeSite(t)
	// This is the worse case, in which Traefik does not remove a client's forwarding headers itself.
	static := strings.Replace(proxyFile("traefik.yml"), `8000"`, `8000", forwardedHeaders: {trustedIPs: [127.0.0.1]}`, 1)

	for _, way := range []string{"nginx", "caddy", "caddy-2.11.2", "haproxy", "traefik-3.7.1"} {
		for _, mode := range []string{"library", "gateway", "forward-auth"} {
			if way == "haproxy" && mode == "forward-auth" {
				continue
			}
			t.Run(way+"/"+mode, func(t *testing.T) {
				header := "Client-Cert"
				if strings.HasPrefix(way, "traefik") {
					header = "X-Forwarded-Tls-Client-Cert"
				}
				f, logged := startBehindCertificates(t, way, mode, header, idp.URL())
				f.runProxy(strings.ReplaceAll(certificateSetUp(t, way, mode == "forward-auth"), "/etc/tls", site), static)
				config := &tls.Config{RootCAs: roots, ServerName: siteName}
				with := func(certificate tls.Certificate, headers ...string) testkit.Page {
					b, config := testkit.NewBrowser(t), config.Clone()
					config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
					b.Client.Transport = &http.Transport{DisableKeepAlives: true, TLSClientConfig: config,
						DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
							return new(net.Dialer).DialContext(ctx, network, f.host)
						},
					}
					return b.Get("https://"+strings.Replace(f.host, "127.0.0.1", siteName, 1), append(headers, "Authorization", "Bearer "+token)...)
				}
				proc.Eventually(t, "the proxy has its certificate and routes", func() bool {
					conn, err := (&tls.Dialer{Config: config}).DialContext(t.Context(), "tcp", f.host)
					if err == nil {
						_ = conn.Close()
					}
					return err == nil && with(own).Status != http.StatusNotFound
				})

				for _, certificate := range []tls.Certificate{own, chain(own, other)} {
					page := with(certificate).Want(t, 200, "")
					testkit.WantText(t, page.Body, "delegated")
					if vary := strings.Join(page.Header["Vary"], ","); vary != "*" && !strings.Contains(vary, header) {
						t.Errorf("Vary is %q", vary)
					}
				}
				refused := func(cause string, certificate tls.Certificate, headers ...string) {
					t.Helper()
					with(certificate, headers...).Want(t, 401, middleware.CodeInvalidToken)
					logged(cause)
				}
				const another, none = "another certificate", "bound to a certificate, and the proxy"
				madeUp := base64.StdEncoding.EncodeToString(own.Leaf.Raw)
				refused(another, other)
				refused(another, chain(other, own))
				refused(another, other, header, madeUp)
				refused(none, tls.Certificate{})
				refused(none, tls.Certificate{}, header, madeUp)
				refused(none, tls.Certificate{}, strings.ReplaceAll(header, "-", "_"), madeUp)
				refused(another, other, "X-Forwarded-Uri", "/public/")
			})
		}
	}
}
