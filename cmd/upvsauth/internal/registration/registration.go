// Package registration reads the metadata that a service has registered with ÚPVS. It derives the
// settings that take the registration over, and compares a service's settings with it.
package registration

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// Registration is the part of a service's registered metadata on which logins and logouts depend.
type Registration struct {
	entityID string
	acs      []string // the URLs with the POST binding, the default one first

	logoutRequests  []string // the distinct URLs with the Redirect or the POST binding
	logoutResponses []string

	signing              []*x509.Certificate
	encryption           []*x509.Certificate
	unreadableEncryption int // KeyDescriptors for encryption that hold no readable certificate
}

// Read reads a service's metadata.
func Read(metadata []byte) (*Registration, error) {
	root, err := saml2.ParseMetadata(metadata)
	if err != nil {
		return nil, err
	}
	roles := saml2.Roles(root, saml2.SP)
	switch {
	case len(roles) == 0 && len(saml2.Roles(root, saml2.IdP)) > 0:
		return nil, errors.New("this is the identity provider's metadata; give the file that was registered for your service")
	case len(roles) != 1:
		return nil, fmt.Errorf("the XML describes %d services (SPSSODescriptor) in SAML 2.0 metadata, and must describe exactly one", len(roles))
	}
	entity, err := saml2.ReadRole(roles[0])
	if err != nil {
		return nil, err
	}

	// The entity leaves out the URLs and keys that we could not use. The IdP may still use them, so
	// they are read from the XML.
	r := &Registration{entityID: entity.ID, signing: entity.Signing, encryption: entity.Encryption}
	r.readACS(roles[0])
	r.readLogout(roles[0])
	r.unreadableEncryption = countEncryptionKeys(roles[0]) - len(entity.Encryption)
	return r, nil
}

// EntityID returns the registered name of the service.
func (r *Registration) EntityID() string { return r.entityID }

func (r *Registration) readACS(role *etree.Element) {
	// SAML metadata, 2.2.3: the default is the first endpoint with isDefault true, or else the first
	// without isDefault false.
	rank := map[string]int{"true": -1, "1": -1, "false": 1, "0": 1}
	services := children(role, "AssertionConsumerService")
	slices.SortStableFunc(services, func(a, b *etree.Element) int {
		return cmp.Compare(rank[attr(a, "isDefault")], rank[attr(b, "isDefault")])
	})
	for _, service := range services {
		if attr(service, "Binding") == saml.HTTPPostBinding {
			r.acs = appendNew(r.acs, attr(service, "Location"))
		}
	}
}

func (r *Registration) readLogout(role *etree.Element) {
	for _, service := range children(role, "SingleLogoutService") {
		if binding := attr(service, "Binding"); binding == saml.HTTPPostBinding || binding == saml.HTTPRedirectBinding {
			location := attr(service, "Location")
			r.logoutRequests = appendNew(r.logoutRequests, location)
			r.logoutResponses = appendNew(r.logoutResponses, cmp.Or(attr(service, "ResponseLocation"), location))
		}
	}
}

func countEncryptionKeys(role *etree.Element) (count int) {
	for _, key := range children(role, "KeyDescriptor") {
		if use := attr(key, "use"); use == "" || use == "encryption" {
			count++
		}
	}
	return count
}

func children(parent *etree.Element, tag string) []*etree.Element {
	return slices.DeleteFunc(parent.ChildElements(), func(el *etree.Element) bool { return !saml2.Is(el, saml2.MetadataNS, tag) })
}

func attr(el *etree.Element, name string) string { return strings.TrimSpace(saml2.Attr(el, name)) }

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// fingerprint returns a certificate's SHA-256 digest in the form that keytool and OpenSSL print.
func fingerprint(cert *x509.Certificate) string {
	return strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(cert.Raw)), " ", ":")
}

// hasKey reports whether one of certs has the same public key as cert.
func hasKey(certs []*x509.Certificate, cert *x509.Certificate) bool {
	return slices.ContainsFunc(certs, func(other *x509.Certificate) bool {
		return slices.Equal(other.RawSubjectPublicKeyInfo, cert.RawSubjectPublicKeyInfo)
	})
}
