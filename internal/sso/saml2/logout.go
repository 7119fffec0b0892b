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
	e := Exam{Party: p, Message: m, Endpoint: endpoint}
	if err := e.verify(LogoutRequestChecks); err != nil {
		return nil, err
	}
	return e.Logout, nil
}

// VerifyLogoutResponse checks an answer to requestID at the URL endpoint, and
// returns its status, good or bad.
func (p *Party) VerifyLogoutResponse(m *Message, requestID, endpoint string) (Status, error) {
	e := Exam{Party: p, Message: m, Endpoint: endpoint, RequestID: requestID}
	if err := e.verify(LogoutResponseChecks); err != nil {
		return Status{}, withClaimedStatus(err, m.Root)
	}
	return StatusOf(e.Root), nil
}

// What the logout messages must pass.
var (
	LogoutRequestChecks = []Check{
		(*Exam).unambiguous, (*Exam).signed, (*Exam).version, (*Exam).hasID, (*Exam).destination, (*Exam).issuer, (*Exam).readLogout, (*Exam).logoutHolds,
	}
	LogoutResponseChecks = []Check{
		(*Exam).unambiguous, (*Exam).signed, (*Exam).version, (*Exam).answersRequest, (*Exam).destination, (*Exam).issuer, (*Exam).fresh,
	}
)

func (e *Exam) readLogout() error {
	e.Logout = &Logout{ID: Token(e.Root, "ID")}
	for _, index := range children(e.Root, ProtocolNS, "SessionIndex") {
		e.Logout.SessionIndexes = append(e.Logout.SessionIndexes, index.Text())
	}
	login, err := e.readNameID(e.Root, e.Message.Root)
	if e.Logout.NameID = login.NameID; err == nil && login.NameID == "" {
		return errors.New("the LogoutRequest has no NameID")
	}
	return err
}

// A request holds until its NotOnOrAfter, or as long as any message if it has none.
func (e *Exam) logoutHolds() error {
	issued, issuedErr := e.issued(e.Root)
	end, endErr := instant(e.Root, "NotOnOrAfter")
	e.Logout.Issued, e.Logout.Until = issued, issued.Add(maxAge)
	if Token(e.Root, "NotOnOrAfter") != "" {
		e.Logout.Until = issued.Add(min(end.Sub(issued), maxLogoutAge)).Add(clockSkew - time.Nanosecond)
	}
	err := cmp.Or(issuedErr, endErr)
	if err == nil && e.Now.After(e.Logout.Until) {
		return expired(e.Root)
	}
	return err
}
