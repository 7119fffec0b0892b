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
	maxLogoutAge = 20 * time.Minute           // of a logout request that names its end, by the peer's clock
)

// ReplayWindow is how long an assertion that is accepted now could be accepted
// again, by an instance whose clock is as far off as is tolerated.
func ReplayWindow() time.Duration { return maxAge + 2*clockSkew }

// ParseTime reads an xs:dateTime.
func ParseTime(text string) (time.Time, error) {
	var t saml.RelaxedTime
	err := t.UnmarshalText([]byte(text))
	return time.Time(t).UTC(), err
}

// instant reads a time attribute. It is zero if absent.
func instant(el *etree.Element, name string) (time.Time, error) {
	t, err := ParseTime(Token(el, name))
	if err != nil {
		return time.Time{}, fmt.Errorf("the %s is malformed: its %s is not a time", noun(el), name)
	}
	return t, nil
}

func expired(el *etree.Element) error {
	return fmt.Errorf("the %s has expired; if it is new, check the clocks", noun(el))
}

func early(el *etree.Element) error {
	return fmt.Errorf("the %s is not yet valid; check the clocks", noun(el))
}

// issued reads el's IssueInstant, which must not lie ahead.
func (p *Party) issued(el *etree.Element) (time.Time, error) {
	issued, err := instant(el, "IssueInstant")
	switch {
	case err != nil:
		return issued, err
	case issued.IsZero():
		return issued, fmt.Errorf("the %s has no IssueInstant", noun(el))
	case issued.After(p.Now.Add(clockSkew)):
		return issued, early(el)
	}
	return issued, nil
}

func (p *Party) checkAge(el *etree.Element) error {
	issued, err := p.issued(el)
	if err == nil && p.Now.After(issued.Add(maxAge)) {
		return expired(el)
	}
	return err
}

// checkPeriod holds the assertion to the NotBefore and NotOnOrAfter of its part.
func (p *Party) checkPeriod(assertion, part *etree.Element) error {
	start, startErr := instant(part, "NotBefore")
	end, endErr := instant(part, "NotOnOrAfter")
	switch err := cmp.Or(startErr, endErr); {
	case err != nil:
		return err
	case start.After(p.Now.Add(clockSkew)):
		return early(assertion)
	case Token(part, "NotOnOrAfter") != "" && !p.Now.Before(end.Add(clockSkew)):
		return expired(assertion)
	}
	return nil
}
