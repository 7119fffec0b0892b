package gateway_test

import (
	"crypto/elliptic"
	"crypto/x509"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestIdentityHeaders(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	clerk := upvstest.Authority()
	clerk.Actor.Name = "Eva +Ukážková\r\nUpvs-Level: 9"
	session := r.session(clerk)
	r.inEveryMode(func(t *testing.T, send sender) {
		got := send("GET /", session+"; theirs=\"a b\"; __Host-upvs-abc-1=pending", "Cookie: more=1").Want(t, 200, "")
		passed := got.Header
		if strings.HasSuffix(t.Name(), "proxy") {
			passed = seen(got).Header
		}
		for name, want := range map[string]string{
			"Upvs-Actor": clerk.Actor.ID.String(), "Upvs-Subject": clerk.Subject.ID.String(), "Upvs-Delegation": "delegated", "Upvs-Delegation-Code": "1",
			"Upvs-Level": "4", "Upvs-Actor-Name": "Eva%20%2BUk%C3%A1%C5%BEkov%C3%A1%0D%0AUpvs-Level%3A%209", "Upvs-Subject-Name": "Obec%20Vzorovce",
			"Upvs-Subject-Type": "public_authority", "Upvs-Subject-Ico": "00000006_90001", "Upvs-Source": "saml", "Upvs-Roles": "R_IAM_OVM R_MDURZ_READER R_MDURZ_WRITER",
			"Upvs-Attributes": "Actor.FirstName=Eva&Subject.eDeskStatus=DELIVERABLE", "Upvs-Omitted": "", "Cookie": `theirs="a b"; more=1`,
		} {
			if passed.Get(name) != want {
				t.Errorf("%s is %q", name, passed.Get(name))
			}
		}
		testkit.WantNoText(t, fmt.Sprint(passed), "0000000005")
	})
	if anonymous := r.ask("caddy", "GET /public/").Header; len(anonymous["Upvs-Actor"])+len(anonymous["Upvs-Token"])+len(anonymous["Cookie"]) != 3 {
		t.Errorf("Caddy would pass placeholders on: %v", anonymous)
	}
}

func TestIdentityStaysUnder4KB(t *testing.T) {
	t.Parallel()
	r, p := newRig(t), upvstest.Authority()
	p.Actor.Name, p.Subject.Name = strings.Repeat("Ž", 3000), strings.Repeat("🙂", 3000)
	for i := range 300 {
		p.Roles = append(p.Roles, fmt.Sprint("R_UPVS_IAM_SVC_", i))
	}
	got, size := r.ask("caddy", "GET /", r.session(p)).Header, 0
	for name, values := range got {
		if strings.HasPrefix(name, "Upvs") {
			size += len(name + ": " + values[0] + "\r\n")
		}
	}
	if size >= 4096 || got.Get("Upvs-Omitted") != "token-grants roles attributes" || got.Get("Upvs-Token") == "" || !strings.HasSuffix(got.Get("Upvs-Actor-Name"), "%C5%BD%E2%80%A6") {
		t.Errorf("%d bytes: %v", size, got)
	}
}

// verify is a service that trusts the gateway's key set.
func (r *rig) verify(token string) (claims.Principal, error) {
	tokens := testkit.Must(bearer.New(bearer.Config{Now: r.clock.Now, Issuers: []bearer.Issuer{
		{URL: r.url, JWKSURL: "http://" + r.internal + "/jwks", Audiences: []string{"service"}, RequireATJWT: true},
	}}))
	defer func() { _ = tokens.Close() }()
	return tokens.Authenticate(&http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}})
}

func (r *rig) signedFor(credential string) string {
	return r.ask("caddy", "GET /", credential).Want(r.t, 200, "").Header.Get("Upvs-Token")
}

func TestTokenGivesThePrincipalThatWeSawAndNoKinderOne(t *testing.T) {
	t.Parallel()
	issuer := testkit.NewIssuer(t, testkit.RSAKey("b"))
	r := newRig(t, "issuers: [", `levels: {"3": 3, "4": 2, "1": 1}`+"\n  issuers: [{url: \""+issuer.URL+"\", audiences: [my-api]}, ")
	for _, persona := range []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated(), upvstest.LowLevel()} {
		p, want := testkit.Must(r.verify(r.signedFor(r.session(persona)))), persona.Principal()
		if fmt.Sprint(p, p.Roles()) != fmt.Sprint(want, want.Roles()) || !p.AuthTime.Equal(r.clock.Now()) || p.ExpiresAt.Sub(r.clock.Now()) != 5*time.Minute {
			t.Errorf("%s gives %v until %v", persona.Name, p, p.ExpiresAt)
		}
	}
	relayed := func(edits testkit.JSON) claims.Principal {
		return testkit.Must(r.verify(r.signedFor("Authorization: Bearer " + testkit.RSAKey("b").Sign(testkit.Claims(issuer.URL, r.clock.Now()).With(edits)))))
	}
	soon := r.clock.Now().Add(time.Minute)
	p := relayed(testkit.JSON{"slovensko.sk:delegation/delegation_type": "", "acr": `"4"`, "exp": testkit.Unix(soon), "scope": `["read", "a admin"]`})
	if p.Delegation.Kind != claims.Unspecified || p.Level != claims.Level2 || !p.ExpiresAt.Equal(soon) || fmt.Sprint(p.Scopes()) != "[read]" || !p.AuthTime.IsZero() {
		t.Errorf("%v until %v with %q", p, p.ExpiresAt, p.Scopes())
	}
	if p := relayed(testkit.JSON{"acr": `"urn:upvs:qaalevel:4"`}); p.Level != claims.LevelUnknown {
		t.Errorf("an unknown level becomes %v", p.Level)
	}

	twoMailboxes := upvstest.Self()
	twoMailboxes.Subject.Mailbox, twoMailboxes.DelegationType = "ico://sk/00000001", 1
	if got := r.ask("caddy", "GET /", r.session(twoMailboxes)).Header; got.Get("Upvs-Token") != "" || got.Get("Upvs-Omitted") != "token" || got.Get("Upvs-Delegation") != "delegated" {
		t.Errorf("%v", got)
	}
}

func TestTokenIsSignedOnceForManyRequests(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	credential := r.token(upvstest.Self())
	first := r.signedFor(credential)
	if r.clock.Advance(149 * time.Second); r.signedFor(credential) != first {
		t.Error("it is signed again within half its life")
	}
	if r.clock.Advance(time.Second); r.signedFor(credential) == first {
		t.Error("it is handed out past half its life")
	}
	if one, two := r.signedFor(r.session(upvstest.Self())), r.signedFor(r.session(upvstest.Self())); one == two {
		t.Error("two sessions share a token, and so an assertion")
	}
}

func TestTokenKeyRollsOver(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	session := r.session(upvstest.Self())
	old := r.signedFor(session)
	for name, key := range map[string]testkit.TokenKey{"ec": testkit.ECKey("", "", elliptic.P256()), "ed": testkit.EdKey("")} {
		testkit.WriteFile(t, filepath.Join(r.dir, name+".key"), testkit.Must(x509.MarshalPKCS8PrivateKey(key.Signer)))
	}
	r.edit("key: a.key", "key: ec.key, rollover_keys: [a.key, ed.key]")
	testkit.Must(0, r.server.Reload(t.Context()))
	testkit.Must(r.verify(old))
	testkit.Must(r.verify(r.signedFor(session)))
	r.inside("/assertion", "Authorization: Bearer "+old).Want(t, 200, "")

	r.edit("key: ec.key, rollover_keys: [a.key, ed.key]", "key: ed.key, as_authorization: true")
	testkit.Must(0, r.server.Reload(t.Context()))
	_, err := r.verify(old)
	testkit.WantError(t, err, "no usable key")
	testkit.Must(r.verify(strings.TrimPrefix(seen(r.raw(r.public, "GET /", r.token(upvstest.Self()))).Header.Get("Authorization"), "Bearer ")))
	if got := seen(r.raw(r.public, "GET /public/", "Authorization: Bearer theirs")); got.Method == "" || got.Header["Authorization"] != nil {
		t.Errorf("%+v", got)
	}
}

func TestAssertionOnRequest(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	session := r.session(upvstest.Delegated())
	token := r.signedFor(session)
	fetch := func(token string) testkit.Page { return r.inside("/assertion", "Authorization: Bearer "+token) }
	testkit.WantText(t, fetch(token).Want(t, 200, "").Body, "<saml:Assertion ", "Peter Skúšobný")
	r.raw(r.public, "GET /assertion", "Authorization: Bearer "+token).Want(t, 401, middleware.CodeInvalidToken)

	fetch(token[:len(token)-8]+"AAAAAAAA").Want(t, 401, middleware.CodeInvalidToken)
	testkit.WantText(t, r.log.Take(), "does not verify")
	r.inside("/assertion", session).Want(t, 401, middleware.CodeInvalidToken)
	fetch(r.signedFor(r.token(upvstest.Delegated()))).Want(t, 404, "no_assertion")

	r.clock.Advance(5 * time.Minute)
	fetch(token).Want(t, 401, middleware.CodeInvalidToken)
	testkit.WantText(t, r.log.Take(), "has expired")
	token = r.signedFor(session)
	fetch(token).Want(t, 200, "")
	r.raw(r.public, "POST /saml/logout", session).Want(t, 303, "")
	fetch(token).Want(t, 404, "no_assertion")
}
