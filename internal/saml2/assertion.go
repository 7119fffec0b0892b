package saml2

import (
	"encoding/xml"
	"errors"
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

// ReadAssertion reads an Assertion element, and verifies nothing.
func ReadAssertion(el *etree.Element) (*Assertion, error) {
	var assertion saml.Assertion
	if err := xml.Unmarshal(Serialize(el), &assertion); err != nil {
		return nil, errors.New("the assertion is malformed")
	}
	return summarize(&assertion), nil
}

func summarize(from *saml.Assertion) *Assertion {
	a := &Assertion{ID: from.ID, Issuer: from.Issuer.Value, Issued: from.IssueInstant, Attributes: map[string][]string{}}
	if from.Subject != nil && from.Subject.NameID != nil {
		n := from.Subject.NameID
		a.Login = Login{n.Value, n.Format, n.NameQualifier, n.SPNameQualifier, n.SPProvidedID, ""}
	}
	if len(from.AuthnStatements) > 0 {
		statement := from.AuthnStatements[0]
		a.AuthTime, a.Login.SessionIndex = statement.AuthnInstant.UTC(), statement.SessionIndex
		if statement.SessionNotOnOrAfter != nil {
			a.SessionEnd = statement.SessionNotOnOrAfter.UTC()
		}
	}
	for _, statement := range from.AttributeStatements {
		for _, attribute := range statement.Attributes {
			// A repeated attribute shows as several values, even if one has none.
			if len(attribute.Values) == 0 {
				attribute.Values = []saml.AttributeValue{{}}
			}
			for _, value := range attribute.Values {
				a.Attributes[attribute.Name] = append(a.Attributes[attribute.Name], value.Value)
			}
		}
	}
	return a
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
