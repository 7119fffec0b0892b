package websso_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// forge makes a Response for a login.
type forge func(*testkit.Service, *testkit.Exchange) *etree.Element

// signedWith has the IdP sign an assertion after edit.
func signedWith(edit func(assertion *etree.Element)) forge {
	return func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
		assertion := x.Unsigned(upvstest.Delegated())
		edit(assertion)
		return x.Wrap(x.Signed(assertion))
	}
}

// wrappedWith has the IdP sign a Response after edit.
func wrappedWith(edit func(response *etree.Element)) forge {
	return func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
		response := x.Response(saml2.Success, x.Signed(x.Unsigned(upvstest.Delegated())))
		edit(response)
		return x.Signed(response)
	}
}

// tampered edits a Response after the IdP has signed it.
func tampered(edit func(x *testkit.Exchange, response *etree.Element)) forge {
	return func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
		response := x.Success(upvstest.Delegated())
		edit(x, response)
		return response
	}
}

func set(path, attribute, value string) func(*etree.Element) {
	return func(el *etree.Element) { el.FindElement(path).CreateAttr(attribute, value) }
}

func setText(path, text string) func(*etree.Element) {
	return func(el *etree.Element) { el.FindElement(path).SetText(text) }
}

func remove(path string) func(*etree.Element) {
	return func(el *etree.Element) {
		found := el.FindElement(path)
		found.Parent().RemoveChild(found)
	}
}

func issued(offset time.Duration) forge {
	return func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
		party := *x.Party
		party.Now = party.Now.Add(offset)
		early := *x
		early.Party = &party
		return early.Success(upvstest.Delegated())
	}
}

// asStranger returns the exchange in the hands of someone with another key.
func asStranger(s *testkit.Service, x *testkit.Exchange) *testkit.Exchange {
	other := *x
	other.Party = s.IdP(testkit.Key("stranger"))
	return &other
}

const (
	past      = "2026-06-01T11:50:00Z"
	future    = "2026-06-01T12:10:00Z"
	mailboxAt = ".//Attribute[@Name='SubjectID']/AttributeValue"
)

func TestRefusedResponses(t *testing.T) {
	t.Parallel()
	unsigned := func(x *testkit.Exchange) *etree.Element { return x.Unsigned(upvstest.Statutory()) }
	for name, c := range map[string]struct {
		forge forge
		cause string
	}{
		"unsigned": {func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			return x.Response(saml2.Success, unsigned(x))
		}, "the Response is not signed"},
		"only the assertion signed": {func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			return x.Response(saml2.Success, x.Signed(unsigned(x)))
		}, "only the assertion is signed"},
		"signed by a stranger": {func(s *testkit.Service, x *testkit.Exchange) *etree.Element {
			return asStranger(s, x).Success(upvstest.Self())
		}, "Response is signed with a certificate that is not in the metadata"},
		"a stranger showing the IdP's certificate": {func(s *testkit.Service, x *testkit.Exchange) *etree.Element {
			stranger := asStranger(s, x)
			stranger.Certificate = x.Certificate
			return stranger.Success(upvstest.Self())
		}, "Response's signature does not verify"},
		"a stranger's assertion inside": {func(s *testkit.Service, x *testkit.Exchange) *etree.Element {
			return x.Wrap(asStranger(s, x).Signed(unsigned(x)))
		}, "Assertion is signed with a certificate that is not"},
		"an altered value": {tampered(func(_ *testkit.Exchange, r *etree.Element) { setText(mailboxAt, "ico://sk/1")(r) }), "Response's signature does not verify"},
		"a second assertion beside": {tampered(func(x *testkit.Exchange, r *etree.Element) {
			r.InsertChildAt(2, unsigned(x))
		}), "more than one assertion"},
		"a second assertion in the signature": {tampered(func(x *testkit.Exchange, r *etree.Element) {
			r.SelectElement("Signature").CreateElement("ds:Object").AddChild(unsigned(x))
		}), "more than one assertion"},
		"two assertions, both signed": {func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			return x.Wrap(x.Signed(unsigned(x)), x.Signed(unsigned(x)))
		}, "more than one assertion"},
		"a signed refusal wrapped in a forgery": {func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			genuine, forged := x.Signed(x.Response(saml2.Status{Top: "Responder"})), x.Response(saml2.Success, unsigned(x))
			forged.CreateAttr("ID", saml2.Attr(genuine, "ID"))
			signature := genuine.SelectElement("Signature")
			forged.InsertChildAt(1, signature)
			signature.CreateElement("ds:Object").AddChild(genuine)
			return forged
		}, "Response's signature does not verify"},
		"the assertion's signature moved up": {func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			r := x.Response(saml2.Success, x.Signed(unsigned(x)))
			r.InsertChildAt(1, r.FindElement("Assertion/Signature").Copy())
			return r
		}, "does not refer to that element"},
		"a comment splitting a value": {tampered(func(_ *testkit.Exchange, r *etree.Element) {
			value := r.FindElement(mailboxAt)
			value.SetText("ico://sk/0000")
			value.CreateComment("")
			value.CreateText("0002")
		}), "has a comment"},
		"a wrong audience":          {signedWith(setText(".//Audience", "https://other.example")), "another audience"},
		"no audience":               {signedWith(remove(".//AudienceRestriction")), "has no Audience"},
		"a wrong recipient":         {signedWith(set(".//SubjectConfirmationData", "Recipient", "https://other.example/acs")), "another Recipient"},
		"a wrong destination":       {wrappedWith(set(".", "Destination", "https://other.example/acs")), "another Destination"},
		"no destination":            {wrappedWith(func(r *etree.Element) { r.RemoveAttr("Destination") }), "another Destination"},
		"a wrong issuer":            {wrappedWith(setText("Issuer", "https://other.example")), "another Issuer"},
		"a wrong assertion issuer":  {signedWith(setText("Issuer", "https://other.example")), "another Issuer"},
		"no issuer":                 {wrappedWith(remove("Issuer")), "has no Issuer"},
		"expired":                   {issued(-271 * time.Second), "has expired"},
		"expired conditions":        {signedWith(set("Conditions", "NotOnOrAfter", past)), "has expired"},
		"expired confirmation":      {signedWith(set(".//SubjectConfirmationData", "NotOnOrAfter", past)), "has expired"},
		"an ended session":          {signedWith(set("AuthnStatement", "SessionNotOnOrAfter", past)), "session has ended"},
		"not yet valid":             {signedWith(set("Conditions", "NotBefore", future)), "not yet valid"},
		"unsolicited":               {wrappedWith(func(r *etree.Element) { r.RemoveAttr("InResponseTo") }), "unsolicited"},
		"another login's assertion": {signedWith(set(".//SubjectConfirmationData", "InResponseTo", "_other")), "answers another request"},
		"not a bearer":              {signedWith(set(".//SubjectConfirmation", "Method", "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key")), "no bearer SubjectConfirmation"},
		"an unknown condition":      {signedWith(func(a *etree.Element) { a.SelectElement("Conditions").CreateElement("saml:Condition") }), "not supported"},
		"no assertion":              {wrappedWith(remove("Assertion")), "has no assertion"},
		"an empty NameID":           {signedWith(setText(".//NameID", "")), "a NameID"},
		"no AuthnStatement":         {signedWith(remove("AuthnStatement")), "no AuthnStatement"},
		"a missing attribute":       {signedWith(remove(".//Attribute[@Name='QAALevel']")), "QAALevel is missing"},
		"a repeated empty attribute": {signedWith(func(a *etree.Element) {
			a.SelectElement("AttributeStatement").CreateElement("saml:Attribute").CreateAttr("Name", "ActorID")
		}), "ActorID is repeated"},
	} {
		t.Run(name, func(t *testing.T) {
			s, b := testkit.NewService(t), testkit.NewBrowser(t)
			x := s.Begin(b, "/")
			s.Log.Take()
			page := x.Deliver(b, c.forge(s, x)).Want(t, 400, middleware.CodeLoginInvalid)
			log := s.Log.Take()
			testkit.WantText(t, log, c.cause)
			testkit.WantNoText(t, log+page.Body, "rc://", "ico://", "Peter", "Jana", x.Login.NameID)
			if s.LoggedIn(b) {
				t.Fatal("a session began")
			}
			// The twin: the same login, answered without the defect.
			x.Deliver(b, x.Success(upvstest.Delegated())).Want(t, 303, "")
		})
	}
}

func TestAcceptedResponses(t *testing.T) {
	t.Parallel()
	for name, forge := range map[string]forge{
		"270 seconds old":    issued(-270 * time.Second),
		"from a clock ahead": issued(2 * time.Minute),
		"without KeyInfo":    tampered(func(_ *testkit.Exchange, r *etree.Element) { remove("Signature/KeyInfo")(r) }),
		"an unsigned assertion": func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
			return x.Wrap(x.Unsigned(upvstest.Delegated()))
		},
		"another context class": signedWith(setText(".//AuthnContextClassRef", "urn:upvs:qaalevel:4")),
		"an assertion as advice": func(s *testkit.Service, x *testkit.Exchange) *etree.Element {
			return signedWith(func(a *etree.Element) { a.CreateElement("saml:Advice").AddChild(x.Unsigned(upvstest.Self())) })(s, x)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, b := testkit.NewService(t), testkit.NewBrowser(t)
			x := s.Begin(b, "/")
			testkit.WantText(t, b.Follow(x.Deliver(b, forge(s, x))).Want(t, 200, "").Body, fmt.Sprint(upvstest.Delegated().Principal()))
		})
	}
}

func TestReplay(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	thief, response := b.Clone(s.URL), x.Success(upvstest.Self())
	x.Deliver(b, response).Want(t, 303, "")

	s.Clock.Advance(90 * time.Second)
	x.Deliver(thief, response).Want(t, 400, middleware.CodeLoginExpired)
	testkit.WantText(t, s.Log.Take(), "the assertion is replayed")
	s.Clock.Advance(28 * time.Minute)
	x.Now = s.Clock.Now()
	x.Deliver(thief, x.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
	testkit.WantText(t, s.Log.Take(), "has been answered already")
	if s.LoggedIn(thief) {
		t.Error("a session began")
	}
}

func TestResponseNeedsTheBrowserThatBeganTheLogin(t *testing.T) {
	t.Parallel()
	s, b, victim := testkit.NewService(t), testkit.NewBrowser(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/saml/login?level=4")
	own, others := setCookie(t, x.Started), setCookie(t, s.Begin(victim, "/").Started)
	response := saml2.Post(x.Success(upvstest.Self()), x.ACS, "")
	lowered := bytes.Replace(testkit.Must(base64.RawURLEncoding.DecodeString(strings.Trim(own.Value[1:], "."))), []byte(`"l":4`), []byte(`"l":1`), 1)

	for _, cookie := range []string{"", others.Name + "=" + others.Value, own.Name + "=" + others.Value, own.Name + "=1" + base64.RawURLEncoding.EncodeToString(lowered) + "."} {
		testkit.NewBrowser(t).Send(response, "Cookie", cookie).Want(t, 400, middleware.CodeLoginExpired)
		testkit.WantText(t, s.Log.Take(), "began in another browser")
	}
	b.Send(response).Want(t, 303, "")
}

// With an IdP that does not check our signature, people can write their own
// pending login. That must gain them nothing.
func TestSelfMadePendingLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.MinLevel = 3 })
	deliver := func(persona upvstest.Persona) testkit.Page {
		x := s.Begin(testkit.NewBrowser(t), "/")
		value := base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"n":"%d","t":%d,"r":"@evil.invalid"}`, persona.Level, testkit.Epoch.Unix()))
		digest := sha256.Sum256(fmt.Appendf(nil, "%c%s\x0dpending login%c%s", len(s.Config.EntityID), s.Config.EntityID, len(value), value))
		name := setCookie(t, x.Started).Name
		name = fmt.Sprintf("%s%x", name[:len(name)-1], digest[:6]) // asStranger the first release named them
		x.RequestID = fmt.Sprintf("_%x", digest[:20])
		return testkit.NewBrowser(t).Send(saml2.Post(x.Success(persona), x.ACS, ""), "Cookie", name+"="+value)
	}
	deliver(upvstest.LowLevel()).Want(t, 403, tooWeak)
	wantRedirect(t, deliver(upvstest.Self()), s.URL+"/")
}

// Bytes allocated stand in for time, which a test does not measure.
func TestHostileXMLCostsInLineWithItsSize(t *testing.T) {
	s := testkit.NewService(t)
	x := s.Begin(testkit.NewBrowser(t), "/")
	response := x.Success(upvstest.Self())
	response.CreateAttr("xmlns:z", strings.Repeat("u", 256))
	cost := func(siblings int) uint64 {
		xml := bytes.Replace(saml2.Serialize(response), []byte("</samlp:Response>"), []byte(strings.Repeat("<z:a/>", siblings)+"</samlp:Response>"), 1)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := s.SSO.VerifyResponse(t.Context(), xml, x.RequestID)
		runtime.ReadMemStats(&after)
		testkit.WantError(t, err, "signature does not verify")
		return after.TotalAlloc - before.TotalAlloc
	}
	if small, large := cost(1900), cost(19_000); large > 15*small || large > 100<<20 {
		t.Errorf("%d bytes, and %d for ten times as much", small, large)
	} else {
		t.Log(small, large)
	}
}

func TestIdPsRefusal(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	refusal := x.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"})
	refusal.SelectElement("Status").CreateElement("samlp:StatusMessage").SetText("Jana may not")
	testkit.WantNoText(t, x.Deliver(b, refusal).Want(t, 400, middleware.CodeLoginInvalid).Body, "NoAuthnContext")
	testkit.WantText(t, s.Log.Take(), "the Response is not signed; its unverified status is Requester/NoAuthnContext")

	page := x.Deliver(b, x.Signed(refusal)).Want(t, 403, middleware.CodeLoginRefused)
	log := s.Log.Take()
	testkit.WantText(t, page.Body, "Requester/NoAuthnContext", "/saml/login")
	testkit.WantText(t, log, "Requester/NoAuthnContext")
	testkit.WantNoText(t, page.Body+log, "Jana")
}

func TestMalformedInput(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	good := string(saml2.Serialize(x.Success(upvstest.Self())))
	encode := func(xml string) url.Values {
		return url.Values{"SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(xml))}}
	}
	inside := func(xml string) url.Values {
		return encode(strings.Replace(good, "</samlp:Response>", xml+"</samlp:Response>", 1))
	}
	attributes := func(format string, n int) (list string) {
		for i := range n {
			list += fmt.Sprintf(format, i)
		}
		return list
	}
	twice := maps.Clone(encode(good))
	twice.Add("SAMLResponse", twice.Get("SAMLResponse"))

	for cause, form := range map[string]url.Values{
		"exactly one SAMLRequest or":     nil,
		"or SAMLResponse, and":           twice,
		"not base64":                     {"SAMLResponse": {"%%%"}},
		"is empty":                       encode(""),
		"does not begin with a tag":      encode("hello"),
		"not well-formed":                encode(good[:len(good)/2]),
		"not in UTF-8":                   inside("\xff"),
		"exactly one root":               encode(good + good),
		"text outside":                   encode(good + "x"),
		"DOCTYPE":                        encode(`<!DOCTYPE r [<!ENTITY e "x">]>` + good),
		"processing instruction":         inside("<?a b?>"),
		"repeats an attribute":           inside(`<a b="1" b="2"/>`),
		"not a SAML Response":            encode(`<Response/>`),
		"message is not a SAML Response": {"SAMLRequest": encode(good)["SAMLResponse"]},
		"deeper than 32":                 inside(strings.Repeat("<a>", 32) + strings.Repeat("</a>", 32)),
		"more than 20000 elements":       inside(strings.Repeat("<a/>", 20_000)),
		"more than 64 attributes":        inside("<a" + attributes(` a%d=""`, 65) + "/>"),
		"more than 64 namespace":         inside("<a" + attributes(` xmlns:a%d="u"`, 64) + "/>"),
		"at most 256 bytes":              inside(`<a xmlns:z="` + strings.Repeat("u", 257) + `"/>`),
		"not a plain URI":                inside(`<a xmlns='"'/>`),
		// At the limits, it is the signature that fails.
		"signature does not verify": inside(strings.Repeat("<a>", 31) + strings.Repeat("</a>", 31) + "<a" + attributes(` a%d=""`, 63) + ` xmlns="` + strings.Repeat("u", 256) + `"/>`),
	} {
		b.Post(x.ACS, form).Want(t, 400, middleware.CodeLoginInvalid)
		testkit.WantText(t, s.Log.Take(), cause)
	}

	huge := url.Values{"SAMLResponse": {strings.Repeat("A", 512<<10)}}
	b.Post(x.ACS, huge).Want(t, 413, middleware.CodeTooLarge)
	chunked := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, x.ACS, struct{ *strings.Reader }{strings.NewReader(huge.Encode())}))
	b.Do(chunked, "Content-Type", "application/x-www-form-urlencoded").Want(t, 413, middleware.CodeTooLarge)
	if allow := b.Get(x.ACS).Want(t, 405, middleware.CodeMethodNotAllowed).Header.Get("Allow"); allow != "POST" {
		t.Errorf("Allow is %q", allow)
	}
	for _, query := range []string{"level=0", "level=x", "max_age=0", "max_age=99999999999"} {
		b.Get(s.URL+"/saml/login?"+query).Want(t, 400, middleware.CodeLoginInvalid)
		testkit.WantText(t, s.Log.Take(), "the parameter "+query[:5])
	}
	b.Get(s.URL+"/saml/nothing").Want(t, 404, "")

	wrapped := encode("\uFEFF<?xml version=\"1.0\"?>\r\n" + good + "\r\n").Get("SAMLResponse")
	b.Post(x.ACS, url.Values{"SAMLResponse": {wrapped[:64] + "\r\n" + wrapped[64:]}}).Want(t, 303, "")
}

func TestAResponseInEachFormOfBase64(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for name, rewrite := range map[string]*strings.Replacer{
		"standard":        strings.NewReplacer(),
		"wrapped":         strings.NewReplacer("A", "A\r\n"),
		"indented":        strings.NewReplacer("A", "A\n \t"),
		"without padding": strings.NewReplacer("=", ""),
		"URL-safe":        strings.NewReplacer("+", "-", "/", "_"),
	} {
		t.Run(name, func(t *testing.T) {
			b := testkit.NewBrowser(t)
			x := s.Begin(b, "/")
			xml := saml2.Serialize(x.Success(upvstest.Self()))
			for len(xml)%3 != 1 { // so that the base64 has padding
				xml = append(xml, '\n')
			}
			encoded := rewrite.Replace(base64.StdEncoding.EncodeToString(xml))

			b.Post(x.ACS, url.Values{"SAMLResponse": {encoded + "!"}}).Want(t, 400, middleware.CodeLoginInvalid)
			testkit.WantText(t, s.Log.Take(), "not base64")
			b.Post(x.ACS, url.Values{"SAMLResponse": {encoded}}).Want(t, 303, "")
		})
	}
}
