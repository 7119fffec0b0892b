package websso_test

import (
	"bytes"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// verify gives the service a Response that no browser asked for.
func verify(t *testing.T, s *testkit.Service, forge forge) (claims.Principal, error) {
	return s.SSO.VerifyResponse(t.Context(), saml2.Serialize(forge(s, s.Answering("_r"))), "_r")
}

// logoutMessage has the IdP sign a logout message for s.URL after edit.
func logoutMessage(t *testing.T, s *testkit.Service, tag string, post bool, edit func(*etree.Element)) *saml2.Message {
	t.Helper()
	idp, to := s.IdP(testkit.Key("idp")), saml2.Endpoint{Location: s.URL}
	out := testkit.Must(idp.LogoutRequest(to, "_l", saml2.Login{NameID: "n", SessionIndex: "i"}, ""))
	if tag == "LogoutResponse" {
		out = testkit.Must(idp.LogoutResponse(to, "_l", saml2.Success, ""))
	}
	root := testkit.Receive(t, out, tag).Root
	edit(root)
	return testkit.Receive(t, testkit.Must(idp.Send(root, s.URL, post, "relay")), tag)
}

func verifyLogout(s *testkit.Service, m *saml2.Message) (err error) {
	if m.Root.Tag == "LogoutRequest" {
		_, err = ourSide(s).VerifyLogoutRequest(m, s.URL)
	} else {
		_, err = ourSide(s).VerifyLogoutResponse(m, "_l", s.URL)
	}
	return err
}

// pad puts white space around every URI and time under el, and into its base64.
func pad(el *etree.Element) {
	for i, a := range el.Attr {
		if slices.Contains(strings.Fields("Destination Recipient Method Value Format Algorithm InResponseTo IssueInstant NotBefore NotOnOrAfter AuthnInstant SessionNotOnOrAfter"), a.Key) {
			el.Attr[i].Value = " " + a.Value + "\t"
		}
	}
	switch text := el.Text(); el.Tag {
	case "Issuer", "Audience":
		el.SetText("\n\t" + text + "\r\n ")
	case "CipherValue", "SignatureValue", "X509Certificate":
		el.SetText("\n " + text[:9] + " \t\r\n" + text[9:] + " ")
	}
	for _, child := range el.ChildElements() {
		if child.Tag != "SignedInfo" {
			pad(child)
		}
	}
}

func TestWhiteSpaceThatTheSchemaIgnores(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	signed := func(x *testkit.Exchange, el *etree.Element) *etree.Element {
		pad(el)
		pad(saml2.Signature(x.Signed(el)))
		return el
	}
	for _, encrypted := range []bool{false, true} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		assertion, response := signed(x, x.Unsigned(upvstest.Self())), x.Response(saml2.Success)
		if encrypted {
			assertion = encrypt(saml2.Serialize(assertion), "sp-encryption", xmlenc.OAEP())
			pad(assertion)
		}
		pad(response)
		response.AddChild(assertion)
		pad(saml2.Signature(x.Signed(response)))
		x.Deliver(b, response).Want(t, 303, "")
	}
	bothBindings(t, func(t *testing.T, post bool) {
		for _, tag := range []string{"LogoutRequest", "LogoutResponse"} {
			m := logoutMessage(t, s, tag, post, pad)
			if post {
				pad(saml2.Signature(m.Root))
			}
			wantVerdict(t, verifyLogout(s, m), "")
		}
	})
}

func TestAttributeValuesAreAsSigned(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for content, want := range map[string]string{
		"a&#13;\nb&#13;c":                       "a\r\nb\rc",
		" a&amp;&#9;b ":                         "a&\tb",
		"<saml:NameID>a&#13;b</saml:NameID>":    "a\rb",
		"\n <saml:NameID>ab</saml:NameID>\n":    "ab",
		"<saml:NameID>a</saml:NameID>b":         "<saml:NameID>a</saml:NameID>b",
		"<saml:NameID>a</saml:NameID><b>c</b>":  "<saml:NameID>a</saml:NameID><b>c</b>",
		`<street number="1">a &amp; b</street>`: `<street number="1">a &amp; b</street>`,
	} {
		for _, encrypted := range []bool{false, true} {
			p := testkit.Must(verify(t, s, func(_ *testkit.Service, x *testkit.Exchange) *etree.Element {
				assertion := x.Unsigned(upvstest.Self())
				assertion.SelectElement("AttributeStatement").AddChild(testkit.Must(saml2.Parse([]byte(
					`<saml:Attribute Name="Note"><saml:AttributeValue>` + content + `</saml:AttributeValue></saml:Attribute>`))))
				if x.Signed(assertion); encrypted {
					assertion = encrypt(saml2.Serialize(assertion), "sp-encryption", samlidp.AsListed())
				}
				return x.Wrap(assertion)
			}))
			if got := p.Attribute("Note"); !slices.Equal(got, []string{want}) {
				t.Errorf("%q reads as %q", content, got)
			}
		}
	}
}

func TestSeveralAuthnStatements(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, at := range []int{0, 1} {
		second := func(edit func(*etree.Element)) forge {
			return signedWith(func(a *etree.Element) {
				first := a.SelectElement("AuthnStatement")
				other := first.Copy()
				edit(other)
				a.InsertChildAt(first.Index()+at, other)
			})
		}
		p := testkit.Must(verify(t, s, second(func(el *etree.Element) {
			el.CreateAttr("AuthnInstant", past)
			el.CreateAttr("SessionNotOnOrAfter", future)
		})))
		if p.AuthTime.Format(time.RFC3339) != past || p.ExpiresAt.Format(time.RFC3339) != future {
			t.Errorf("the session is from %v to %v", p.AuthTime, p.ExpiresAt)
		}
		_, err := verify(t, s, second(set(".", "SessionIndex", "other")))
		testkit.WantError(t, err, "different SessionIndexes")

		x := s.Answering("_r")
		bare := second(func(el *etree.Element) {
			el.RemoveAttr("SessionIndex")
			el.RemoveAttr("SessionNotOnOrAfter")
		})(s, x)
		if a := testkit.Must(ourSide(s).VerifyResponse(bare, "_r", x.ACS)); a.Login != x.Login || a.SessionEnd.IsZero() {
			t.Errorf("a bare statement leaves %+v until %v", a.Login, a.SessionEnd)
		}
	}
}

func double(path string) func(*etree.Element) {
	return func(el *etree.Element) {
		found := el.FindElement(path)
		found.Parent().AddChild(found.Copy())
	}
}

func TestEachCheckOfAnAssertion(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	add := func(path, tag, text string) func(*etree.Element) {
		return func(el *etree.Element) { el.FindElement(path).CreateElement(tag).SetText(text) }
	}
	both := func(first, second func(*etree.Element)) func(*etree.Element) {
		return func(el *etree.Element) { first(el); second(el) }
	}
	const data = ".//SubjectConfirmationData"
	for _, c := range []struct {
		forge forge
		cause string
	}{
		{wrappedWith(set(".", "Version", "1.1")), "Response's Version"},
		{wrappedWith(set(".", "IssueInstant", past)), "Response has expired"},
		{wrappedWith(set(".", "InResponseTo", "_other")), "Response answers another request"},
		{wrappedWith(remove("Status")), "login_refused"},
		{signedWith(set(".", "Version", "1.1")), "assertion's Version"},
		{signedWith(set(".", "IssueInstant", past)), "assertion has expired"},
		{signedWith(set(".", "IssueInstant", "")), "has no IssueInstant"},
		{signedWith(set(".", "IssueInstant", "today")), "IssueInstant is not a time"},
		{signedWith(set("AuthnStatement", "SessionNotOnOrAfter", "never")), "SessionNotOnOrAfter is not a time"},
		{signedWith(set("AuthnStatement", "AuthnInstant", "once")), "AuthnInstant is not a time"},
		{wrappedWith(both(remove("Assertion/Signature"), set("Assertion", "ID", ""))), "assertion has no ID"},
		{signedWith(double("Issuer")), "more than one Issuer"},
		{signedWith(double("Subject")), "more than one Subject"},
		{signedWith(double("Conditions")), "more than one Conditions"},
		{signedWith(double(".//NameID")), "more than one identifier"},
		{signedWith(add("Subject", "saml:BaseID", "")), "more than one identifier"},
		{signedWith(remove(".//NameID")), "a NameID"},
		{signedWith(remove("Subject")), "has no Subject"},
		{signedWith(remove("Conditions")), "has no Conditions"},
		{signedWith(set(data, "NotOnOrAfter", "")), "with NotOnOrAfter"},
		{signedWith(set(data, "InResponseTo", "")), "assertion answers another request"},
		{signedWith(set(data, "Recipient", "")), "has no Recipient"},
		{signedWith(both(double(".//SubjectConfirmation"), set(data, "Recipient", "https://other.example"))), ""},
		{signedWith(both(double(".//AudienceRestriction"), setText(".//Audience", "https://other.example"))), "another audience"},
		{signedWith(both(double(".//Audience"), setText(".//Audience", "https://other.example"))), ""},
		{signedWith(both(add("Conditions", "saml:OneTimeUse", ""), add("Conditions", "saml:ProxyRestriction", ""))), ""},
		{signedWith(set("Conditions", "NotOnOrAfter", "")), ""},
	} {
		_, err := verify(t, s, c.forge)
		wantVerdict(t, err, c.cause)
	}
}

func TestEachCheckOfALogoutMessage(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t)
		for _, c := range []struct {
			tag   string
			edit  func(*etree.Element)
			cause string
		}{
			{"LogoutRequest", set(".", "Version", "1.1"), "Version is not 2.0"},
			{"LogoutRequest", set(".", "ID", " "), "has no ID"},
			{"LogoutRequest", set(".", "NotOnOrAfter", "never"), "is not a time"},
			{"LogoutRequest", remove("NameID"), "has no NameID"},
			{"LogoutRequest", double("NameID"), "more than one identifier"},
			{"LogoutResponse", set(".", "Version", "1.1"), "Version is not 2.0"},
			{"LogoutResponse", set(".", "InResponseTo", "_other"), "answers another request"},
			{"LogoutResponse", set(".", "InResponseTo", ""), "unsolicited"},
		} {
			wantVerdict(t, verifyLogout(s, logoutMessage(t, s, c.tag, post, c.edit)), c.cause)
		}
		request := testkit.Must(ourSide(s).VerifyLogoutRequest(logoutMessage(t, s, "LogoutRequest", post, double("SessionIndex")), s.URL))
		if request.ID != "_l" || request.NameID != "n" || !slices.Equal(request.SessionIndexes, []string{"i", "i"}) {
			t.Errorf("it reads as %+v", request)
		}
	})
}

func TestRedirectSignature(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	good := testkit.Must(s.IdP(testkit.Key("idp")).LogoutRequest(saml2.Endpoint{Location: s.URL}, "_l", saml2.Login{NameID: "n"}, "a b")).URL
	_, query, _ := strings.Cut(good, "?")
	pairs := strings.Split(query, "&")
	slices.Reverse(pairs)
	for changed, cause := range map[string]string{
		strings.Join(pairs, "&") + "&lang=sk":                        "",
		strings.Replace(query, "&Signature=", "&Signature=%0A+", 1):  "",
		strings.Replace(query, "=a+b", "=a+c", 1):                    "does not verify",
		strings.Replace(query, "&RelayState=a+b", "", 1):             "does not verify",
		strings.Replace(query, "rsa-sha256", "hmac-sha256", 1):       "is an unsupported algorithm",
		strings.Replace(query, "&Signature=", "&Signature=%21", 1):   "not base64",
		strings.Replace(query, "&Signature=", "&Other=", 1):          "exactly one SigAlg and one Signature",
		strings.Replace(query, "&SigAlg=", "&Other=", 1):             "exactly one SigAlg and one Signature",
		query + "&Sig%41lg=" + url.QueryEscape("http://example.com"): "exactly one SigAlg and one Signature",
	} {
		wantVerdict(t, verifyLogout(s, testkit.Receive(t, &saml2.Outgoing{URL: s.URL + "?" + changed}, "LogoutRequest")), cause)
	}
}

func TestUnverifiedStatusIsNamedAsSuch(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	refusal := saml2.Status{Top: "Responder", Second: "RequestDenied"}
	x := asStranger(s, s.Answering("_r"))
	_, err := s.SSO.VerifyResponse(t.Context(), saml2.Serialize(x.Signed(x.Response(refusal))), "_r")
	all := []error{err}
	for _, post := range []bool{false, true} {
		out := testkit.Must(x.LogoutResponse(saml2.Endpoint{Location: s.URL, POST: post}, "_l", refusal, ""))
		all = append(all, verifyLogout(s, testkit.Receive(t, out, "LogoutResponse")))
	}
	for _, err := range all {
		testkit.WantError(t, err, "metadata; its unverified status is Responder/RequestDenied")
		if _, ok := errors.AsType[saml2.Status](err); ok {
			t.Errorf("%v passes for the IdP's word", err)
		}
	}
	for _, err := range verdicts(t, s, x) {
		testkit.WantNoText(t, err.Error(), "status")
	}
	_, err = s.SSO.VerifyResponse(t.Context(), saml2.Serialize(x.Response(saml2.Status{Top: "a\nlevel=ERROR"})), "_r")
	testkit.WantError(t, err, string(middleware.CodeLoginInvalid), "status is unreadable")
}

func TestEncryptedNameIDAndAttribute(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	hide := func(path, tag, keyName string) func(*etree.Element) {
		return func(root *etree.Element) {
			plain := root.FindElement(path)
			encrypted := encrypt(saml2.Serialize(plain), keyName, xmlenc.OAEP())
			encrypted.Tag = tag
			plain.Parent().InsertChildAt(plain.Index(), encrypted)
			plain.Parent().RemoveChild(plain)
		}
	}
	for keyName, cause := range map[string]string{"sp-encryption": "", "stranger": "cannot be decrypted"} {
		for path, tag := range map[string]string{".//NameID": "EncryptedID", ".//Attribute[@Name='QAALevel']": "EncryptedAttribute"} {
			_, err := verify(t, s, signedWith(hide(path, tag, keyName)))
			wantVerdict(t, err, cause)
		}
	}
}

// It is handed on to others, who verify its signature.
func TestVerifiedAssertionStandsAlone(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	x := s.Answering("_r")
	response := x.Success(upvstest.Self())
	response.CreateAttr("xmlns:inherited", "urn:example")
	xml := saml2.Serialize(testkit.Must(ourSide(s).VerifyResponse(response, "_r", x.ACS)).Element)
	testkit.Must(ourSide(s).Verify(testkit.Must(saml2.Parse(xml))))
	if !bytes.HasPrefix(xml, []byte("<saml:Assertion ")) || !bytes.Contains(xml, []byte(`xmlns:inherited="urn:example"`)) {
		t.Errorf("it is %.300s", xml)
	}
}

// SAML Bindings, sections 3.4.5.1 and 3.5.5.1.
func TestSAMLMessagesAreNotCached(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t, preferPOST(post))
		b, login := s.LogIn(upvstest.Self())
		idp := s.IdP(testkit.Key("idp"))
		for _, page := range []testkit.Page{
			b.Get(s.URL + "/saml/login"),
			b.Post(s.URL+"/saml/logout", nil),
			b.Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(post), "_l", login, ""))),
		} {
			testkit.WantText(t, page.Next().URL, testkit.IdPURL)
			testkit.WantText(t, page.Header.Get("Cache-Control"), "no-cache", "no-store")
			testkit.WantText(t, page.Header.Get("Pragma"), "no-cache")
		}
	})
}
