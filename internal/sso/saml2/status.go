package saml2

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
)

const statusPrefix = "urn:oasis:names:tc:SAML:2.0:status:"

// Status is a response's top-level and second-level status codes, without the
// standard prefix. The status message is left out: it may name a person.
type Status struct{ Top, Second string }

// Success is the plain successful status.
var Success = Status{Top: "Success"}

func (s Status) String() string { return strings.TrimSuffix(s.Top+"/"+s.Second, "/") }

// Error lets a Status be returned as an error. That happens only for a failure status in a Response
// that has been verified.
func (s Status) Error() string { return "the identity provider answered with status " + s.String() }

var statusName = regexp.MustCompile(`^[\w:./#-]{0,120}$`)

// StatusOf reads the status of a Response or a LogoutResponse.
func StatusOf(response *etree.Element) Status {
	name := func(code *etree.Element) string {
		value := Token(code, "Value")
		short, standard := strings.CutPrefix(value, statusPrefix)
		// Refuse a bare name such as "Success", which would look like the standard URN once
		// the prefix is cut off. Also refuse anything that is unsafe to log.
		if !statusName.MatchString(short) || !standard && value != "" && !strings.Contains(value, ":") {
			return "unreadable"
		}
		return short
	}
	top := Child(Child(response, ProtocolNS, "Status"), ProtocolNS, "StatusCode")
	return Status{name(top), name(Child(top, ProtocolNS, "StatusCode"))}
}

// withUnverifiedStatus adds a response's failure status to the text of fault, the error that the
// response was refused with. The status is often the only hint of what the IdP objects to. But
// anyone could have written it, so the result does not wrap a [Status].
func withUnverifiedStatus(fault error, response *etree.Element) error {
	status := StatusOf(response)
	if _, verified := errors.AsType[Status](fault); verified || status.Top == "" || status.Top == Success.Top {
		return fault
	}
	return fmt.Errorf("%w; its unverified status is %s", fault, status.String())
}

// SAML returns the status for a message that is being built.
func (s Status) SAML() saml.Status {
	code := saml.StatusCode{Value: statusPrefix + s.Top}
	if s.Second != "" {
		code.StatusCode = &saml.StatusCode{Value: statusPrefix + s.Second}
	}
	return saml.Status{StatusCode: code}
}
