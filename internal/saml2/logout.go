package saml2

import (
	"cmp"
	"errors"
	"fmt"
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
	SessionIndexes []string // none means every session of NameID
}

// VerifyLogoutRequest checks a request at the URL endpoint, except for replay.
func (p *Party) VerifyLogoutRequest(m *Message, endpoint string) (*Logout, error) {
	checker, err := p.logoutChecker(m, endpoint)
	if err != nil {
		return nil, err
	}
	request, err := checker.ValidateLogoutRequest(m.Request())
	if err != nil {
		return nil, explain("LogoutRequest", err, badQuerySignature)
	}
	if request.NameID == nil || request.NameID.Value == "" {
		return nil, errors.New("the LogoutRequest has no NameID")
	}
	logout := &Logout{ID: request.ID, NameID: request.NameID.Value, Issued: request.IssueInstant}
	for _, index := range request.AllSessionIndexes() {
		logout.SessionIndexes = append(logout.SessionIndexes, index.Value)
	}
	return logout, nil
}

// VerifyLogoutResponse checks an answer to requestID at the URL endpoint, and
// returns its status, good or bad.
func (p *Party) VerifyLogoutResponse(m *Message, requestID, endpoint string) (Status, error) {
	checker, err := p.logoutChecker(m, endpoint)
	if err != nil {
		return Status{}, err
	}
	// crewjam reports a bad status after every check but that of InResponseTo.
	_, err = checker.ParseLogoutResponse(m.Request(), []string{requestID})
	if _, badStatus := errors.AsType[saml.ErrBadStatus](err); badStatus && m.InResponseTo() != requestID {
		err = saml.ErrRequestIDMismatch
	} else if badStatus {
		err = nil
	}
	if err != nil {
		return Status{}, explain("LogoutResponse", err, badQuerySignature)
	}
	return StatusOf(m.Root), nil
}

// crewjam does not classify the errors of the Redirect binding's signature.
const badQuerySignature = "has a signature that does not verify with a valid certificate of the metadata"

// logoutChecker first names the two causes that crewjam's errors do not.
func (p *Party) logoutChecker(m *Message, endpoint string) (*saml.ServiceProvider, error) {
	algorithm := m.values.Get("SigAlg")
	switch signature := Signature(m.Root); {
	case signature == nil && (m.POST || algorithm == ""):
		return nil, fmt.Errorf("the %s is not signed", m.Root.Tag)
	case !p.AllowSHA1 && (UsesSHA1(signature) || isSHA1(algorithm)):
		return nil, errSHA1
	}
	return p.checker(endpoint)
}
