package saml2

import (
	"cmp"
	"errors"
	"time"

	"github.com/crewjam/saml"
)

// LogoutRequest returns a signed request to end login.
func (p *Party) LogoutRequest(to Endpoint, id string, login Login, relayState string) (*Outgoing, error) {
	request := saml.LogoutRequest{
		ID: id, Version: "2.0", IssueInstant: p.Now.UTC(), Destination: to.Location, Issuer: p.Issuer(),
		NameID: login.SAML(),
	}
	saml.WithSessionIndex(login.SessionIndex)(&request)
	return p.Send(request.Element(), to.Location, to.POST, relayState)
}

// LogoutResponse returns a signed answer to a LogoutRequest.
func (p *Party) LogoutResponse(to Endpoint, requestID string, status Status, relayState string) (*Outgoing, error) {
	response := saml.LogoutResponse{
		ID: NewID(), Version: "2.0", IssueInstant: p.Now.UTC(), Issuer: p.Issuer(),
		Destination: cmp.Or(to.ResponseLocation, to.Location), InResponseTo: requestID, Status: status.SAML(),
	}
	return p.Send(response.Element(), response.Destination, to.POST, relayState)
}

// Logout is a verified LogoutRequest.
type Logout struct {
	ID, NameID     string
	Issued         time.Time
	Until          time.Time // the last instant at which it is accepted
	SessionIndexes []string  // none means every session of NameID
}

// VerifyLogoutRequest checks a request at the URL endpoint, except for replay.
func (p *Party) VerifyLogoutRequest(m *Message, endpoint string) (*Logout, error) {
	e := exam{Party: p, message: m, endpoint: endpoint}
	if err := e.verify(logoutRequestChecks); err != nil {
		return nil, err
	}
	return e.logout, nil
}

// VerifyLogoutResponse checks an answer to requestID at the URL endpoint, and
// returns its status, good or bad.
func (p *Party) VerifyLogoutResponse(m *Message, requestID, endpoint string) (Status, error) {
	e := exam{Party: p, message: m, endpoint: endpoint, requestID: requestID}
	if err := e.verify(logoutResponseChecks); err != nil {
		return Status{}, withClaimedStatus(err, m.Root)
	}
	return StatusOf(e.root), nil
}

var (
	logoutRequestChecks = []check{
		(*exam).signed, (*exam).version, (*exam).hasID, (*exam).destination, (*exam).issuer, (*exam).readLogout, (*exam).logoutHolds,
	}
	logoutResponseChecks = []check{
		(*exam).signed, (*exam).version, (*exam).answersRequest, (*exam).destination, (*exam).issuer, (*exam).fresh,
	}
)

func (e *exam) readLogout() error {
	e.logout = &Logout{ID: token(e.root, "ID")}
	for _, index := range children(e.root, ProtocolNS, "SessionIndex") {
		e.logout.SessionIndexes = append(e.logout.SessionIndexes, index.Text())
	}
	login, err := e.readNameID(e.root, e.message.Root)
	if e.logout.NameID = login.NameID; err == nil && login.NameID == "" {
		return errors.New("the LogoutRequest has no NameID")
	}
	return err
}

// A request holds until its NotOnOrAfter, or as long as any message if it has none.
func (e *exam) logoutHolds() error {
	issued, issuedErr := e.issued(e.root)
	end, endErr := instant(e.root, "NotOnOrAfter")
	e.logout.Issued, e.logout.Until = issued, issued.Add(maxAge)
	if token(e.root, "NotOnOrAfter") != "" {
		e.logout.Until = issued.Add(min(end.Sub(issued), maxLogoutAge)).Add(clockSkew - time.Nanosecond)
	}
	err := cmp.Or(issuedErr, endErr)
	if err == nil && e.Now.After(e.logout.Until) {
		return expired(e.root)
	}
	return err
}
