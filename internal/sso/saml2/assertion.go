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

// Assertion holds the parts of a SAML assertion that a service needs.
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

// Login is the NameID and SessionIndex by which logout messages identify a login at the IdP. It is
// part of the stored session record, so its JSON names must not change.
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

// ReadAssertion reads an Assertion element without verifying or decrypting anything. An encrypted
// NameID is left out, and so is everything from the first encrypted attribute on.
func ReadAssertion(el *etree.Element) (*Assertion, error) {
	a, err := new(Party).readAssertion(el, el)
	if errors.Is(err, ErrNoKey) {
		return a, nil
	}
	return a, err
}

// readAssertion reads el. original is the same assertion as it arrived, before canonicalization
// dropped the namespace declarations that an encrypted NameID may need.
func (p *Party) readAssertion(el, original *etree.Element) (*Assertion, error) {
	a := &Assertion{ID: Token(el, "ID"), Issuer: TokenText(Descend(el, "Issuer")), Attributes: map[string][]string{}, Element: original}
	var nameErr, timeErr error
	a.Login, nameErr = p.readNameID(Descend(el, "Subject"), Descend(original, "Subject"))
	a.Issued, timeErr = timeAttr(el, "IssueInstant")
	return a, cmp.Or(timeErr, a.readStatements(el), p.readAttributes(a, el), nameErr)
}

// readNameID reads parent's NameID, plain or encrypted, and returns the zero Login if there is
// none. original is parent as it arrived, and supplies the namespaces for decryption.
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

// readStatements reads the AuthnStatements. Of several, the earliest AuthnInstant and the earliest
// SessionNotOnOrAfter count. Their SessionIndexes must agree: a session is indexed under only one,
// so a logout that named another would miss it.
func (a *Assertion) readStatements(el *etree.Element) error {
	for i, statement := range children(el, AssertionNS, "AuthnStatement") {
		start, startErr := timeAttr(statement, "AuthnInstant")
		end, endErr := timeAttr(statement, "SessionNotOnOrAfter")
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
		a.Login.SessionIndex = cmp.Or(a.Login.SessionIndex, index)
		if index != "" && index != a.Login.SessionIndex {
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
				attribute, err = p.decrypt(attribute, attribute, "Attribute")
				if err != nil {
					return err
				}
			}
			if !Is(attribute, AssertionNS, "Attribute") {
				continue
			}
			name := Attr(attribute, "Name")
			values := children(attribute, AssertionNS, "AttributeValue")
			if len(values) == 0 {
				// Count it as one empty value, so that a repeated attribute always has several.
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

// Principal maps the assertion to a principal, which expires when the IdP's session does.
func (a *Assertion) Principal(levels claims.Levels) (claims.Principal, error) {
	p, err := claims.FromSAML(a.Attributes, levels)
	if err != nil {
		return claims.Principal{}, err
	}
	p.Issuer = a.Issuer
	p.AuthTime = a.AuthTime
	p.ExpiresAt = a.SessionEnd
	return p, nil
}
