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

// VerifyLogoutRequest verifies a LogoutRequest that arrived at the URL endpoint. The caller must
// check for replay.
func (p *Party) VerifyLogoutRequest(m *Message, endpoint string) (*Logout, error) {
	e := Exam{Party: p, Message: m, Endpoint: endpoint}
	if err := e.verify(LogoutRequestChecks); err != nil {
		return nil, err
	}
	return e.Logout, nil
}

// VerifyLogoutResponse verifies a LogoutResponse to requestID that arrived at the URL endpoint. A
// failure status is returned as the Status, not as an error.
func (p *Party) VerifyLogoutResponse(m *Message, requestID, endpoint string) (Status, error) {
	e := Exam{Party: p, Message: m, Endpoint: endpoint, RequestID: requestID}
	if err := e.verify(LogoutResponseChecks); err != nil {
		return Status{}, withUnverifiedStatus(err, m.Root)
	}
	return StatusOf(e.Root), nil
}

// The checks that the logout messages must pass, in order.
var (
	LogoutRequestChecks = []Check{
		(*Exam).checkSchema,
		(*Exam).checkSignature,
		(*Exam).checkMessageVersion,
		(*Exam).checkID,
		(*Exam).checkDestination,
		(*Exam).checkMessageIssuer,
		(*Exam).readLogout,
		(*Exam).checkLogoutExpiry,
	}
	LogoutResponseChecks = []Check{
		(*Exam).checkSchema,
		(*Exam).checkSignature,
		(*Exam).checkMessageVersion,
		(*Exam).checkInResponseTo,
		(*Exam).checkDestination,
		(*Exam).checkMessageIssuer,
		(*Exam).checkMessageAge,
	}
)

func (e *Exam) readLogout() error {
	e.Logout = &Logout{ID: Token(e.Root, "ID")}
	for _, index := range children(e.Root, ProtocolNS, "SessionIndex") {
		e.Logout.SessionIndexes = append(e.Logout.SessionIndexes, index.Text())
	}
	login, err := e.readNameID(e.Root, e.Message.Root)
	e.Logout.NameID = login.NameID
	if err == nil && login.NameID == "" {
		return errors.New("the LogoutRequest has no NameID")
	}
	return err
}

// checkLogoutExpiry sets Logout.Issued and Logout.Until, and refuses an expired request. A request
// is valid until its NotOnOrAfter, but for at most maxLogoutAge. Without NotOnOrAfter it is valid
// for maxAge, like any other message.
func (e *Exam) checkLogoutExpiry() error {
	issued, issuedErr := e.issueInstant(e.Root)
	end, endErr := timeAttr(e.Root, "NotOnOrAfter")
	e.Logout.Issued = issued
	e.Logout.Until = issued.Add(maxAge)
	if Token(e.Root, "NotOnOrAfter") != "" {
		e.Logout.Until = issued.Add(min(end.Sub(issued), maxLogoutAge)).Add(clockSkew - time.Nanosecond)
	}
	err := cmp.Or(issuedErr, endErr)
	if err == nil && e.Now.After(e.Logout.Until) {
		return expired(e.Root)
	}
	return err
}
