package sessionmodel

import (
	"cmp"
	"crypto"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	idpLifetime     = 20 * time.Minute
	idpLogoutButton = testkit.IdPURL + "/logout"
)

// idpLogin is the one login that the IdP keeps for a browser.
type idpLogin struct {
	person upvstest.Persona
	began  time.Time
	latest *attempt // the IdP knows the service by this answer's name, and by no other
	told   bool     // an answer has reached the service
	left   bool     // the person has clicked on the service's logout since then
}

// openLogin returns nil if the IdP has none for the browser.
func (b *profile) openLogin() *idpLogin {
	if b.atIdP != nil && time.Since(b.atIdP.began) >= idpLifetime {
		b.atIdP = nil
	}
	return b.atIdP
}

// visitIdP returns where the IdP sends the tab.
func (w *world) visitIdP(t *tab) *saml2.Outgoing {
	key := testkit.Key("idp")
	signer, _ := key.PrivateKey.(crypto.Signer)
	idp := &saml2.Party{EntityID: testkit.IdPURL, Key: signer, Certificate: key.Leaf, Peer: w.service, Now: time.Now().Add(w.IdPAhead)}
	switch address, _, _ := strings.Cut(t.next.URL, "?"); address {
	case testkit.IdPURL + "/sso":
		return w.answerLogin(t, idp, testkit.Receive(w.t, t.next, "AuthnRequest"))
	case testkit.IdPURL + "/slo":
		return w.answerLogout(t, idp, testkit.Receive(w.t, t.next, "LogoutRequest"))
	case idpLogoutButton:
		if open := t.openLogin(); open != nil {
			t.atIdP, t.logout = nil, &logout{named: open.latest}
			w.logf("  tab %d: the IdP asks for the logout of %s", t.tab, open.latest.name.SessionIndex)
			return testkit.Must(idp.LogoutRequest(w.service.Logout.Pick(t.byPOST), saml2.NewID(), open.latest.name, ""))
		}
	}
	return nil
}

// answerLogin leaves the level to the service, as an IdP may.
func (w *world) answerLogin(t *tab, idp *saml2.Party, m *saml2.Message) *saml2.Outgoing {
	a, open := t.attempt, t.openLogin()
	answer := samlidp.Answer{Party: idp, RequestID: saml2.Attr(m.Root, "ID"), ACS: baseURL + "/saml/acs"}
	how := event("the IdP shows its form")
	if saml2.Attr(m.Root, "ForceAuthn") == "true" {
		how, open = forced, nil
	} else if open != nil {
		how = reused
	}
	w.seen[how]++
	if open == nil {
		open = &idpLogin{person: people[t.person], began: time.Now()}
	}
	if open.latest == nil || w.NameIDPer == perAnswer {
		w.names++
		a.name = answer.NewLogin()
		a.name.NameID, a.name.SessionIndex = "name-"+strconv.Itoa(w.names), "login-"+strconv.Itoa(w.names)
		if w.NameIDPer == perPerson {
			a.name.NameID = open.person.Name
		}
	} else {
		a.name = open.latest.name
	}
	asked, _ := strconv.Atoi(strings.TrimPrefix(m.Root.FindElement(".//AuthnContextClassRef").Text(), saml2.LevelClassPrefix))
	t.atIdP, open.latest, answer.AuthTime = open, a, open.began.Add(w.IdPAhead)
	a.login, a.issued, a.strong = open, idp.Now, open.person.Level >= claims.Level(asked)
	w.logf("  tab %d: %s, and the answer is %s for %s", t.tab, how, a.name.SessionIndex, open.person.Name)
	w.judgeReuse(a)

	assertion := answer.Assertion(a.name, testkit.Attributes(open.person))
	if w.KeepAssertion {
		testkit.Must(0, answer.Sign(assertion))
	}
	return testkit.Must(idp.Send(answer.Response(saml2.Success, assertion), answer.ACS, true, ""))
}

func (w *world) answerLogout(t *tab, idp *saml2.Party, m *saml2.Message) *saml2.Outgoing {
	request, err := idp.VerifyLogoutRequest(m, testkit.IdPURL+"/slo")
	if err != nil { // as when the tab has waited too long
		w.logf("  tab %d: the IdP shows an error: %v", t.tab, err)
		return nil
	}
	status, open := saml2.Success, t.openLogin()
	switch {
	case t.idpFails:
		w.seen[idpFailed]++
		status = saml2.Status{Top: "Responder"}
	case open == nil || request.NameID != open.latest.name.NameID || strings.Join(request.SessionIndexes, " ") != open.latest.name.SessionIndex:
		status = saml2.Status{Top: "Requester", Second: "UnknownPrincipal"}
	default:
		t.atIdP = nil
	}
	w.logf("  tab %d: the IdP answers the logout of %s with %s", t.tab, request.SessionIndexes, cmp.Or(status.Second, status.Top))
	return testkit.Must(idp.LogoutResponse(w.service.Logout.Pick(t.byPOST), request.ID, status, ""))
}
