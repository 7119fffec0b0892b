// Package inspect explains a token, a SAML message or metadata to a developer.
// It reads unverified input on purpose, and so must never authenticate anyone.
package inspect

import (
	"cmp"
	"crypto/rsa"
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Options are what the developer has at hand. The pointers may be nil.
type Options struct {
	IdP, Service   *saml2.Entity
	Keys           *jose.KeySet
	DecryptionKeys []*rsa.PrivateKey
	Attributes     bool // list an assertion's attributes
	Now            time.Time
}

// Inspect reports on the input. What is wrong with a recognised input goes into the report. It returns
// an error if the input is unreadable or of no known kind, if a HAR file has no SAML message, or if a
// response or an assertion comes with only the service's metadata.
func Inspect(input []byte, options Options) (*Report, error) {
	if IsHAR(input) {
		return inspectHAR(input, options)
	}
	r := newReport(options)
	if r.oauthJSON(input) {
		return r, nil
	}
	inner, err := unwrap(input)
	if err != nil {
		return nil, err
	}
	if inner.token != "" {
		return r, r.token(inner.token)
	}
	if err := r.document(inner); err != nil {
		return nil, err
	}
	if (r.Kind == "SAML response" || r.Kind == "SAML assertion") && options.IdP == nil && options.Service != nil {
		return nil, errors.New("--metadata: this is a service's metadata, and the identity provider's is needed")
	}
	return r, nil
}

func newReport(options Options) *Report {
	return &Report{options: options, Facts: []Fact{}, Dates: []Date{}, Departures: []string{}, Warnings: []string{}}
}

func (r *Report) document(inner content) error {
	root, err := saml2.Parse(inner.xml)
	if err != nil || isMetadata(root.Tag) {
		// Parse metadata as leniently as the library does, which ignores faults in the parts that it
		// does not use.
		used, usedErr := saml2.ParseMetadata(inner.xml)
		if usedErr != nil || !isMetadata(used.Tag) {
			return cmp.Or(err, usedErr)
		}
		if err != nil {
			r.warn("skipped, with any signature: a part that is not used, in which %v", err)
			root = used
		}
	}
	m := cmp.Or(inner.redirect, &saml2.Message{Root: root, POST: true})
	if root.NamespaceURI() == saml2.ProtocolNS {
		r.departAll(saml2.CheckShape(root))
	}
	switch {
	case saml2.Is(root, saml2.ProtocolNS, "Response"):
		r.response(root)
	case saml2.Is(root, saml2.ProtocolNS, "AuthnRequest"):
		r.authnRequest(m)
	case saml2.Is(root, saml2.ProtocolNS, "LogoutRequest"), saml2.Is(root, saml2.ProtocolNS, "LogoutResponse"):
		r.logout(m)
	case saml2.Is(root, saml2.AssertionNS, "Assertion"):
		r.Kind = "SAML assertion"
		r.assertion(root)
	case isMetadata(root.Tag) && root.NamespaceURI() == saml2.MetadataNS:
		r.metadata(root)
	default:
		return fmt.Errorf("the XML's root is %.40q in the namespace %.60q, not a SAML login or logout message, an assertion or metadata", root.Tag, root.NamespaceURI())
	}
	return nil
}

func isMetadata(tag string) bool { return tag == "EntityDescriptor" || tag == "EntitiesDescriptor" }
