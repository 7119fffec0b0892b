package e2e

import (
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const alertRules = "../../deploy/alerts.yaml"

func TestPromtoolChecksAndTestsTheAlertRules(t *testing.T) {
	t.Parallel()
	here := shell{t, ".", nil}
	testkit.WantText(t, here.run("promtool", "check", "rules", "--lint-fatal", alertRules), "SUCCESS")
	testkit.WantText(t, here.run("promtool", "test", "rules", "alerts_test.yaml"), "SUCCESS")

	cases := string(testkit.Must(os.ReadFile("alerts_test.yaml")))
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(string(testkit.Must(os.ReadFile(alertRules))), -1) {
		testkit.WantText(t, cases, `alertname="`+alert[1]+`"`)
		testkit.WantText(t, manualPage("reference/metrics.md"), "`"+alert[1]+"`")
	}
}

func TestTheAlertRulesReadWhatAGatewayEmits(t *testing.T) {
	t.Parallel()
	redis := proc.StartRedis(t, nil)
	const pair = "{key: a.key, certificate: a.crt}"
	config := strings.Replace(gatewayConfig, "saml: {", "saml: {rollover_signing: "+pair+", rollover_encryption: "+pair+", ", 1)
	f := startBehind(t, "proxy", proc.Port(t), config+"redis: {addresses: ['"+redis.Addr+"']}")
	withTLS := proc.StartGateway(t, built(t, "./cmd/upvsauth"), t.TempDir(),
		"public_url: https://127.0.0.1\nlisten: 127.0.0.1:0\ntls: "+pair+gatewayConfig, "--test-idp", "--test-idp-port", proc.Port(t))

	// Each kind of login happens once, and the store goes down while no request comes.
	b := testkit.NewBrowser(t)
	picker := func() testkit.Page { return b.Follow(b.Get(f.url + "/saml/login")) }
	f.logIn("self")
	b.Post(f.url+"/saml/acs", url.Values{"SAMLResponse": {"junk"}}).Want(t, 400, middleware.CodeLoginInvalid)
	action, fields := dev.ReadForm([]byte(picker().Body))
	fields.Set("refuse", "AuthnFailed")
	b.Follow(b.Post(f.idpURL+action, fields)).Want(t, 403, middleware.CodeLoginRefused)
	answer := b.Pick(picker(), "self")
	if up := proc.Metric(t, f.gateway.Internal, "upvsauth_session_store_up"); up != 1 {
		t.Errorf("the store is up, and the metric is %v", up)
	}
	redis.Stop()
	if up := proc.Metric(t, f.gateway.Internal, "upvsauth_session_store_up"); up != 0 {
		t.Errorf("the store is down, and the metric is %v", up)
	}
	b.Follow(answer).Want(t, 503, middleware.CodeUnavailable)

	// A counter begins at zero, so only one that has counted shows that its labels are real.
	emitted := b.Get(f.gateway.Internal+"/metrics").Body + b.Get(withTLS.Internal+"/metrics").Body
	emitted = regexp.MustCompile(`(?m)^\w+_total.* 0$`).ReplaceAllString(emitted, "")
	selectors := regexp.MustCompile(`(upvsauth[_:][\w:]+)(\{.*?\})?`).FindAllStringSubmatch(string(testkit.Must(os.ReadFile(alertRules))), -1)
	if len(selectors) < 5 {
		t.Fatalf("the rules have %d selectors", len(selectors))
	}
	for _, selector := range selectors {
		name := strings.Replace(selector[1], "upvsauth:certificate_expiry:", "upvsauth_certificate_expiry_", 1) // the recording rule keeps the label "use"
		series := regexp.MustCompile(`(?m)^`+name+`[{ ].*`).FindAllString(emitted, -1)
		if len(series) == 0 {
			t.Errorf("the gateway has no %s", name)
		}
		for _, matcher := range regexp.MustCompile(`(\w+)[=!~]+"(.*?)"`).FindAllStringSubmatch(selector[2], -1) {
			for value := range strings.SplitSeq(matcher[2], "|") {
				testkit.WantText(t, strings.Join(series, "\n"), matcher[1]+`="`+value+`"`)
			}
		}
	}
	testkit.WantText(t, emitted, `upvsauth_decisions_total{check="login",outcome="allowed",code=""} 1`+"\n")
	for _, code := range []string{"login_invalid", "login_refused", "unavailable"} {
		counter := `upvsauth_decisions_total{check="login",outcome="refused",code="` + code + `"} `
		testkit.WantText(t, emitted, counter+"1\n")
		testkit.WantText(t, b.Get(withTLS.Internal+"/metrics").Body, counter+"0\n")
	}
}
