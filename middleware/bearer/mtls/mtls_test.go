package mtls_test

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/pem"
	"net/http"
	"net/netip"
	"net/url"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/upvstest"
)

type rig struct {
	*testkit.API
	t     *testing.T
	idp   *upvstest.IdP
	mux   *http.ServeMux
	token string // bound to the key "a"
}

func newRig(t *testing.T, config mtls.Config) *rig {
	r := &rig{API: testkit.NewAPI(t), t: t, idp: upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")})}
	tokens := testkit.Must(bearer.New(bearer.Config{
		Issuers:  []bearer.Issuer{{URL: r.idp.URL(), Audiences: []string{"api"}}},
		Bindings: []bearer.Binding{testkit.Must(mtls.New(config)), testkit.Must(dpop.New(dpop.Config{PublicURL: "https://" + r.Listener.Addr().String()}))},
	}))
	t.Cleanup(func() { _ = tokens.Close() })
	r.mux = r.Prepare(middleware.Config{Authenticators: []middleware.Authenticator{tokens}})
	r.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
	r.StartTLS()
	r.token = r.idp.Issue(upvstest.Self(), "api", upvstest.TokenOptions{Certificate: testkit.Key("a").Leaf})
	return r
}

// from sends a request over a connection with the certificate of a name, or with none.
func (r *rig) from(name string, request *http.Request, headers ...string) testkit.Page {
	base, _ := r.Client().Transport.(*http.Transport)
	transport, b := base.Clone(), testkit.NewBrowser(r.t)
	if b.Client.Transport = transport; name != "" {
		transport.TLSClientConfig.Certificates = []tls.Certificate{testkit.Key(name)}
	}
	defer transport.CloseIdleConnections()
	request.Header["Client-Cert"] = headers
	return b.Do(request)
}

func (r *rig) invalid(page testkit.Page, cause string) {
	r.t.Helper()
	r.Refuses(page, 401, middleware.CodeInvalidToken, cause)
}

func structured(name string) string {
	return ":" + base64.StdEncoding.EncodeToString(testkit.Key(name).Leaf.Raw) + ":"
}

func escaped(name string) string {
	return url.PathEscape(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: testkit.Key(name).Leaf.Raw})))
}

func TestCertificateOfTheConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t, mtls.Config{})
	r.from("a", r.Request("/", r.token)).Want(t, 200, "")
	r.invalid(r.from("b", r.Request("/", r.token)), "another certificate")
	r.invalid(r.from("", r.Request("/", r.token), structured("a")), "the connection has none")
	r.from("", r.Request("/", r.idp.Token(upvstest.Self(), "api"))).Want(t, 200, "")

	r = newRig(t, mtls.Config{Required: true})
	r.from("a", r.Request("/", r.token)).Want(t, 200, "")
	r.invalid(r.from("a", r.Request("/", r.idp.Token(upvstest.Self(), "api"))), "not bound to a certificate, which is required")
}

func TestHeaderIsBelievedOnlyFromListedProxies(t *testing.T) {
	t.Parallel()
	behind := func(proxy string) *rig {
		return newRig(t, mtls.Config{Header: "client-cert", Proxies: []netip.Prefix{netip.MustParsePrefix(proxy)}})
	}
	r := behind("127.0.0.1/32")
	for _, value := range []string{structured("a"), structured("a") + ";future=1", escaped("a")} {
		r.from("b", r.Request("/", r.token), value).Want(t, 200, "")
	}
	for cause, cases := range map[string][][]string{
		"another certificate":  {{structured("b")}, {escaped("b")}},
		"not sent exactly one": {nil, {""}, {structured("a"), structured("a")}},
		"not one certificate":  {{structured("a") + ", " + structured("b")}, {escaped("a") + "," + escaped("b")}, {structured("a")[1:]}, {"(null)"}},
	} {
		for _, values := range cases { // the proxy's own certificate is the right one, and must not count
			r.invalid(r.from("a", r.Request("/", r.token), values...), cause)
		}
	}

	r = behind("127.0.0.2/32")
	r.invalid(r.from("", r.Request("/", r.token), structured("a")), "nor comes from a listed proxy")
	r.from("a", r.Request("/", r.token), structured("b")).Want(t, 200, "")
}

func TestTokenBoundBothWaysNeedsBoth(t *testing.T) {
	t.Parallel()
	r := newRig(t, mtls.Config{})
	token := r.idp.Issue(upvstest.Self(), "api", upvstest.TokenOptions{DPoP: true, Certificate: testkit.Key("a").Leaf})
	proven := r.Request("/", "")
	r.idp.Prove(proven, token, "")
	r.invalid(r.from("b", proven), "another certificate")
	r.invalid(r.from("a", r.Request("/", token)), "under the scheme Bearer")
	r.from("a", proven).Want(t, 200, "")
}

func TestConfigIsChecked(t *testing.T) {
	t.Parallel()
	_, err := mtls.New(mtls.Config{Header: "Client Cert"})
	testkit.WantError(t, err, "not the name of a header", "need each other")
	_, err = mtls.New(mtls.Config{Header: "Client-Cert", Proxies: []netip.Prefix{{}, netip.MustParsePrefix("0.0.0.0/0")}})
	testkit.WantError(t, err, "Proxies[0]", "Proxies[1]")
}
