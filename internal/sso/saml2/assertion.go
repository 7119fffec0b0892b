package saml2

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/claims"
)

// Assertion is what a service needs from one.
type Assertion struct {
	ID, Issuer string
	Login      Login
	Issued     time.Time
	AuthTime   time.Time
	SessionEnd time.Time // zero if the IdP sets none
	Attributes map[string][]string

	// Element is the assertion as the IdP wrote it, with its prefixes and its
	// signature. [Serialize] adds the namespaces that it inherits.
	Element *etree.Element
}

// Login is how the IdP names a login in a logout. It is part of the stored
// session record, so its JSON names are fixed.
type Login struct {
	NameID          string `json:"name_id"`
	Format          string `json:"format,omitempty"`
	NameQualifier   string `json:"name_qualifier,omitempty"`
	SPNameQualifier string `json:"sp_name_qualifier,omitempty"`
	SPProvidedID    string `json:"sp_provided_id,omitempty"`
	SessionIndex    string `json:"session_index,omitempty"`
}

// SAML returns the NameID as the IdP issued it.
func (l Login) SAML() *saml.NameID {
	return &saml.NameID{
		Value: l.NameID, Format: l.Format,
		NameQualifier: l.NameQualifier, SPNameQualifier: l.SPNameQualifier, SPProvidedID: l.SPProvidedID,
	}
}

// ReadAssertion reads an Assertion element, and verifies and decrypts nothing.
func ReadAssertion(el *etree.Element) (*Assertion, error) {
	a, err := new(Party).readAssertion(el, el)
	if errors.Is(err, ErrNoKey) {
		return a, nil
	}
	return a, err
}

// readAssertion reads el. original is the same as it arrived.
func (p *Party) readAssertion(el, original *etree.Element) (*Assertion, error) {
	a := &Assertion{ID: Token(el, "ID"), Issuer: TokenText(Descend(el, "Issuer")), Attributes: map[string][]string{}, Element: original}
	var nameErr, timeErr error
	a.Login, nameErr = p.readNameID(Descend(el, "Subject"), Descend(original, "Subject"))
	a.Issued, timeErr = instant(el, "IssueInstant")
	return a, cmp.Or(timeErr, a.readStatements(el), p.readAttributes(a, el), nameErr)
}

// readNameID reads parent's NameID, plain or encrypted. It is empty if there is none.
func (p *Party) readNameID(parent, original *etree.Element) (_ Login, err error) {
	name := Descend(parent, "NameID")
	if encrypted := Descend(parent, "EncryptedID"); encrypted != nil {
		name, err = p.decrypt(encrypted, Descend(original, "EncryptedID"), "NameID")
	}
	if name == nil || err != nil {
		return Login{}, err
	}
	return Login{
		NameID: name.Text(), Format: Token(name, "Format"),
		NameQualifier: Attr(name, "NameQualifier"), SPNameQualifier: Attr(name, "SPNameQualifier"), SPProvidedID: Attr(name, "SPProvidedID"),
	}, nil
}

// Of several statements, the oldest login and the first end count. A session is
// found by one SessionIndex, so a logout that named another would miss it.
func (a *Assertion) readStatements(el *etree.Element) error {
	for i, statement := range children(el, AssertionNS, "AuthnStatement") {
		start, startErr := instant(statement, "AuthnInstant")
		end, endErr := instant(statement, "SessionNotOnOrAfter")
		if err := cmp.Or(startErr, endErr); err != nil {
			return err
		}
		if i == 0 || start.Before(a.AuthTime) {
			a.AuthTime = start
		}
		if !end.IsZero() && (a.SessionEnd.IsZero() || end.Before(a.SessionEnd)) {
			a.SessionEnd = end
		}
		index := Attr(statement, "SessionIndex")
		if a.Login.SessionIndex = cmp.Or(a.Login.SessionIndex, index); index != "" && index != a.Login.SessionIndex {
			return errors.New("the assertion has AuthnStatements with different SessionIndexes, which is not supported")
		}
	}
	return nil
}

func (p *Party) readAttributes(a *Assertion, el *etree.Element) error {
	for _, statement := range children(el, AssertionNS, "AttributeStatement") {
		for _, attribute := range statement.ChildElements() {
			if Is(attribute, AssertionNS, "EncryptedAttribute") {
				var err error
				if attribute, err = p.decrypt(attribute, attribute, "Attribute"); err != nil {
					return err
				}
			}
			if !Is(attribute, AssertionNS, "Attribute") {
				continue
			}
			name, values := Attr(attribute, "Name"), children(attribute, AssertionNS, "AttributeValue")
			if len(values) == 0 { // a repeated attribute shows as several values, even if one has none
				a.Attributes[name] = append(a.Attributes[name], "")
			}
			for _, value := range values {
				a.Attributes[name] = append(a.Attributes[name], attributeValue(value))
			}
		}
	}
	return nil
}

// attributeValue returns a value's text, or that of the NameID that it consists
// of. Any other content with elements is kept as XML, so that none of it is lost.
func attributeValue(value *etree.Element) string {
	elements := value.ChildElements()
	if len(elements) == 0 {
		return value.Text()
	}
	if name := elements[0]; len(elements) == 1 && Is(name, AssertionNS, "NameID") && strings.Trim(value.Text()+name.Tail(), whiteSpace) == "" {
		return attributeValue(name)
	}
	var xml strings.Builder
	for _, child := range value.Child {
		child.WriteTo(&xml, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	}
	return xml.String()
}

// Principal maps the assertion to a principal that ends with the IdP's session.
func (a *Assertion) Principal(levels claims.Levels) (claims.Principal, error) {
	p, err := claims.FromSAML(a.Attributes, levels)
	if err != nil {
		return claims.Principal{}, err
	}
	p.Issuer, p.AuthTime, p.ExpiresAt = a.Issuer, a.AuthTime, a.SessionEnd
	return p, nil
}
