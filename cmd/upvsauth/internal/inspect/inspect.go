// Package inspect explains a token, a SAML message or metadata to a developer.
// It reads unverified input on purpose, and so must never authenticate anyone.
package inspect

import (
	"crypto/rsa"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/jose"
	"github.com/upvsauth/upvsauth/internal/saml2"
)

// Options are what the developer has at hand. All but Now may be nil.
type Options struct {
	IdP           *saml2.Entity
	Keys          *jose.KeySet
	DecryptionKey *rsa.PrivateKey
	Now           time.Time
}

// Inspect fails only if the input cannot be read at all.
func Inspect(input []byte, options Options) (*Report, error) {
	token, xml, err := unwrap(input)
	if err != nil {
		return nil, err
	}
	r := &Report{options: options, Facts: []Fact{}, Dates: []Date{}, Departures: []string{}, Warnings: []string{}}
	if token != "" {
		return r, r.token(token)
	}
	root, err := saml2.Parse(xml)
	switch {
	case err != nil:
		return nil, err
	case saml2.Is(root, saml2.ProtocolNS, "Response"):
		if _, err := saml2.ParseResponse(xml); err != nil {
			r.depart("%v", err)
		}
		r.response(root)
	case saml2.Is(root, saml2.AssertionNS, "Assertion"):
		r.Kind = "SAML assertion"
		r.assertion(root)
	case saml2.Is(root, saml2.MetadataNS, "EntityDescriptor"), saml2.Is(root, saml2.MetadataNS, "EntitiesDescriptor"):
		r.metadata(root)
	default:
		return nil, fmt.Errorf("the XML's root is %.40q in the namespace %.60q, not a SAML Response, Assertion or metadata", root.Tag, root.NamespaceURI())
	}
	return r, nil
}
