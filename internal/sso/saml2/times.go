package saml2

import (
	"cmp"
	"fmt"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
)

const (
	clockSkew    = 3 * time.Minute            // between the peer's clock and ours, either way
	maxAge       = 90*time.Second + clockSkew // of a message, by our clock
	maxLogoutAge = 20 * time.Minute           // of a logout request that has NotOnOrAfter, by the peer's clock
)

// ReplayWindow is how long an accepted assertion's ID must be remembered to refuse a replay. An
// assertion may be dated clockSkew ahead and is then valid for maxAge, and another instance's clock
// may be a further clockSkew behind ours.
func ReplayWindow() time.Duration { return maxAge + 2*clockSkew }

// ParseTime reads an xs:dateTime.
func ParseTime(text string) (time.Time, error) {
	var t saml.RelaxedTime
	err := t.UnmarshalText([]byte(text))
	return time.Time(t).UTC(), err
}

// timeAttr reads a time attribute. It returns the zero time if the attribute is absent.
func timeAttr(el *etree.Element, name string) (time.Time, error) {
	t, err := ParseTime(Token(el, name))
	if err != nil {
		return time.Time{}, fmt.Errorf("the %s is malformed: its %s is not a time", noun(el), name)
	}
	return t, nil
}

func expired(el *etree.Element) error {
	return fmt.Errorf("the %s has expired; if it is new, check the clocks", noun(el))
}

func notYetValid(el *etree.Element) error {
	return fmt.Errorf("the %s is not yet valid; check the clocks", noun(el))
}

// issueInstant reads el's IssueInstant, which must be present and not in the future.
func (p *Party) issueInstant(el *etree.Element) (time.Time, error) {
	issued, err := timeAttr(el, "IssueInstant")
	switch {
	case err != nil:
		return issued, err
	case issued.IsZero():
		return issued, fmt.Errorf("the %s has no IssueInstant", noun(el))
	case issued.After(p.Now.Add(clockSkew)):
		return issued, notYetValid(el)
	}
	return issued, nil
}

func (p *Party) checkAge(el *etree.Element) error {
	issued, err := p.issueInstant(el)
	if err == nil && p.Now.After(issued.Add(maxAge)) {
		return expired(el)
	}
	return err
}

// checkPeriod checks the NotBefore and NotOnOrAfter of part, which is the assertion's Conditions or
// a SubjectConfirmationData.
func (p *Party) checkPeriod(assertion, part *etree.Element) error {
	start, startErr := timeAttr(part, "NotBefore")
	end, endErr := timeAttr(part, "NotOnOrAfter")
	err := cmp.Or(startErr, endErr)
	switch {
	case err != nil:
		return err
	case start.After(p.Now.Add(clockSkew)):
		return notYetValid(assertion)
	case Token(part, "NotOnOrAfter") != "" && !p.Now.Before(end.Add(clockSkew)):
		return expired(assertion)
	}
	return nil
}
