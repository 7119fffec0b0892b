package skapi_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
	"github.com/upvsauth/upvsauth/upvstest"
)

// do returns the status and the body of a call by Do.
func do(t *testing.T, client *skapi.Client, method, path, body string) (string, error) {
	response, err := client.Do(testkit.Must(http.NewRequestWithContext(t.Context(), method, path, strings.NewReader(body))))
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	testkit.WantNoText(t, fmt.Sprint(response.Request.Header), "Bearer")
	return fmt.Sprintf("%d %s", response.StatusCode, testkit.Must(io.ReadAll(response.Body))), nil
}

func TestNewNamesEachFault(t *testing.T) {
	t.Parallel()
	_, err := skapi.New(skapi.Config{})
	testkit.WantError(t, err, "URL is missing", "Key is missing", "Subject is missing")
	const good = "https://bridge.invalid/prefix/"
	for _, c := range []struct {
		url   string
		key   crypto.Signer
		fault string
	}{
		{good, key("a"), ""},
		{"http://localhost:3000", key("a"), ""},
		{"http://bridge.invalid", key("a"), "must be https"},
		{"bridge.invalid", key("a"), "not an absolute URL"},
		{"https://user:" + secret + "@bridge.invalid", key("a"), "no user name"},
		{"https://bridge.invalid/?token=" + secret, key("a"), "no query"},
		{good, (*rsa.PrivateKey)(nil), "Key is missing"},
		{good, testkit.ECKey("", "ES256", elliptic.P256()).Signer, "not an RSA key"},
		{good, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), "not an RSA key"},
		{good, testkit.Must(rsa.GenerateKey(rand.Reader, 1024)), "fewer than 2048 bits"}, //nolint:gosec // to be refused
	} {
		if _, err := skapi.New(skapi.Config{URL: c.url, Key: c.key, Subject: account}); c.fault != "" {
			want(t, err, notFiled, c.fault)
		} else if err != nil {
			t.Errorf("%s: %v", c.url, err)
		}
	}
}

func TestEachClientCallsInItsOwnName(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.config.Key = struct{ crypto.Signer }{key("a")} // as a key in an HSM is
	service := r.service()
	person := testkit.Must(service.OnBehalfOf(t.Context(), assertion(mailbox)))
	company := testkit.Must(person.OnBehalfOf(t.Context(), assertion("ico://sk/00000002")))
	var names []string
	for i, client := range []*skapi.Client{service, person, company, person, service} {
		want(t, client.File(t.Context(), newMessage()), filed, "")
		names = append(names, r.Filings()[i].OnBehalfOf)
	}
	if got := strings.Join(names, ","); got != ","+mailbox+",ico://sk/00000002,"+mailbox+"," {
		t.Errorf("the filings are in the names %s", got)
	}
}

func TestTheBridgesClockMayDifferEitherWay(t *testing.T) {
	t.Parallel()
	for ahead, cause := range map[time.Duration]string{
		2 * time.Minute: "", -2 * time.Minute: "",
		3 * time.Minute: "clock is 3m0s ahead of ours", -3 * time.Minute: "clock is 3m0s behind ours",
	} {
		r := newRig(t)
		r.clock.Advance(-ahead)
		if err := r.service().File(t.Context(), newMessage()); cause == "" {
			want(t, err, filed, "")
		} else {
			want(t, err, notFiled, cause)
		}
	}
}

func TestAPersonsTokenEndsWithTheirAssertion(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	person := r.person()
	r.clock.Advance(21 * time.Minute) // the bridge's clock decides, and not ours
	r.bridgeClock.Advance(20*time.Minute - time.Second)
	want(t, person.File(t.Context(), newMessage()), filed, "")
	r.bridgeClock.Advance(time.Second)
	want(t, person.File(t.Context(), newMessage()), notFiled, "they must log in again")
	_, err := r.service().OnBehalfOf(t.Context(), assertion(mailbox))
	want(t, err, notFiled, "the assertion is out of date")
}

func TestAFailedExchangeSaysWhatToCheck(t *testing.T) {
	t.Parallel()
	answer := func(status int, body string) string {
		return serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = io.WriteString(w, body)
		})
	}
	withoutProxySubject := testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: key("a").Public(), Subject: account, NoProxySubject: true}))
	for cause, edit := range map[string]func(*skapi.Config){
		"public half of Key":    func(c *skapi.Config) { c.Key = key("idp") },
		"knows Subject":         func(c *skapi.Config) { c.Subject = "ico-1" },
		"SSO_PROXY_SUBJECT":     func(c *skapi.Config) { c.URL = serve(t, withoutProxySubject.ServeHTTP) },
		"status 503":            func(c *skapi.Config) { c.URL = answer(503, secret) },
		"not JSON with a token": func(c *skapi.Config) { c.URL = answer(200, `{"token":["`+secret+`"]}`) },
		"URL leads to":          func(c *skapi.Config) { c.URL = answer(200, `{"token":""}`) },
		"larger than":           func(c *skapi.Config) { c.URL = answer(200, strings.Repeat(secret, 20_000)) },
	} {
		r := newRig(t)
		edit(&r.config)
		_, err := r.service().OnBehalfOf(t.Context(), assertion(mailbox))
		want(t, err, notFiled, cause)
	}
	_, err := newRig(t).service().OnBehalfOf(t.Context(), nil)
	want(t, err, notFiled, "the assertion is empty")
}

func TestNoRedirectIsFollowed(t *testing.T) {
	t.Parallel()
	for _, status := range []int{301, 302, 303, 307, 308} {
		r := newRig(t)
		var requests atomic.Int32
		elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { requests.Add(100) })
		r.config.URL = serve(t, func(w http.ResponseWriter, request *http.Request) {
			requests.Add(1)
			http.Redirect(w, request, elsewhere+"/"+secret, status)
		})
		r.config.HTTPClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return nil }}
		want(t, r.service().File(t.Context(), newMessage()), unknown, "redirects are not followed")
		_, err := r.service().OnBehalfOf(t.Context(), assertion(mailbox))
		want(t, err, notFiled, "redirects are not followed")
		testkit.WantText(t, testkit.Must(do(t, r.service(), http.MethodGet, "/health", "")), fmt.Sprint(status, " "))
		if got := requests.Load(); got != 3 {
			t.Errorf("after %d, the count of requests is %d", status, got)
		}
	}
}

func TestDoReachesOtherRoutes(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	person := r.person()
	for range 2 {
		testkit.WantText(t, testkit.Must(do(t, person, http.MethodGet, "/api/upvs/identity", "")), "200 ", mailbox)
	}
	testkit.WantText(t, testkit.Must(do(t, r.service(), http.MethodGet, "/api/upvs/identity", "")), "401 ")
	body := `{"message":` + testkit.Quote(string(newMessage())) + `}`
	testkit.WantText(t, testkit.Must(do(t, person, http.MethodPost, "/api/sktalk/receive_and_save_to_outbox", body)), `200 {"receive_result":0`)
}

func TestDoStaysBelowTheBridgesURL(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	origin := serve(t, func(w http.ResponseWriter, request *http.Request) {
		_, _ = fmt.Fprint(w, request.Host, request.RequestURI, " ", request.Header["Accept"]) //nolint:gosec // not a page
	})
	host := strings.TrimPrefix(origin, "http://")
	other := strings.TrimPrefix(r.config.URL, "http://")
	r.config.URL = origin + "/sk%20api/"
	for _, path := range []string{"/", "/api/iam/identities/ico%3A%2F%2Fsk%2F1?a=../b&c", "/a..b/.c", "/@" + other} {
		if got := testkit.Must(do(t, r.service(), http.MethodGet, path, "")); got != "200 "+host+"/sk%20api"+path+" [application/json]" {
			t.Errorf("%s arrives as %s", path, got)
		}
	}
	for cause, paths := range map[string][]string{
		"must be a path": {"", "api", "http://" + other + "/" + secret, origin + "/api", "//" + other + "/", "///" + other, "http:/api", "http:api", "@" + other},
		"segment":        {"/..", "/a/../../" + secret, "/%2e%2E/a", "/..%2fa", `/..\a`, "/..;/a", "/./a"},
	} {
		for _, path := range paths {
			target, err := url.Parse(path)
			if err != nil {
				target = &url.URL{Path: path}
			}
			_, err = r.service().Do(&http.Request{URL: target}) //nolint:bodyclose // there is no response
			want(t, err, notFiled, cause)
		}
	}

	request := &http.Request{URL: &url.URL{Path: "/a"}, Host: other, Header: http.Header{"Accept": {"application/samlassertion+xml"}}}
	response := testkit.Must(r.service().Do(request)) //nolint:bodyclose // closed below
	defer func() { _ = response.Body.Close() }()
	if got := string(testkit.Must(io.ReadAll(response.Body))); got != host+"/sk%20api/a [application/samlassertion+xml]" || len(request.Header) != 1 {
		t.Errorf("the request arrives as %s, and now has %d headers", got, len(request.Header))
	}
}

func TestAClientPrintsNoSecret(t *testing.T) {
	t.Parallel()
	person := newRig(t).person()
	private, _ := key("a").(*rsa.PrivateKey)
	var printed strings.Builder
	for _, value := range []any{person, *person, struct{ api *skapi.Client }{person}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q"} {
			_, _ = fmt.Fprintf(&printed, verb, value)
		}
		slog.New(slog.NewTextHandler(&printed, nil)).Info("", "api", value)
		slog.New(slog.NewJSONHandler(&printed, nil)).Info("", "api", value)
	}
	testkit.WantText(t, printed.String(), account)
	testkit.WantNoText(t, printed.String(), "eyJ", private.D.String(), "PrivateKey")
}

func TestTheClientLinksNoSAMLAndNoStore(t *testing.T) {
	t.Parallel()
	linked := string(testkit.Must(exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()))
	testkit.WantText(t, linked, "net/http")
	testkit.WantNoText(t, linked, "saml", "xml", "etree", "redis", "pgx", "middleware/websso\n")
}
