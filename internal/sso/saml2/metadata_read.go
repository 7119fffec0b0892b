package saml2

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
)

// Role is the metadata element that describes one side.
type Role string

// The roles.
const (
	IdP Role = "IDPSSODescriptor"
	SP  Role = "SPSSODescriptor"
)

const maxCertificates = 16

// Entity is the metadata of an identity provider or a service provider. It is immutable.
type Entity struct {
	ID                  string
	ValidUntil          time.Time // the earliest that applies; zero if none
	Signing, Encryption []*x509.Certificate
	Login               Endpoints // single sign-on services, or assertion consumers
	Logout              Endpoints
	RSA15               bool     // the metadata lists rsa-1_5 as an EncryptionMethod
	Skipped             []string // why each unusable but non-essential part was ignored
}

// Endpoint is a location with the Redirect or the POST binding.
type Endpoint struct {
	Location, ResponseLocation string
	POST                       bool
}

// Endpoints are in the metadata's order.
type Endpoints []Endpoint

// Pick returns the first endpoint with the preferred binding, or else the
// first. The list must not be empty.
func (e Endpoints) Pick(post bool) Endpoint {
	for _, endpoint := range e {
		if endpoint.POST == post {
			return endpoint
		}
	}
	return e[0]
}

// ReadMetadata returns the one entity with the role. It does not check the
// metadata's signature: trust comes from how the document was obtained.
func ReadMetadata(data []byte, role Role) (*Entity, error) {
	root, err := ParseMetadata(data)
	if err != nil {
		return nil, err
	}
	found := Roles(root, role)
	if len(found) == 0 && role == IdP && len(Roles(root, SP)) > 0 {
		return nil, errors.New("this is a service's metadata, and the identity provider's is needed")
	}
	if len(found) != 1 {
		return nil, fmt.Errorf("the XML has %d %s elements in SAML metadata, and needs exactly one", len(found), role)
	}
	return ReadRole(found[0])
}

// ParseMetadata is like [Parse], but first removes the elements that this package never reads, so
// that an oddity in one of them does not make the whole document fail.
func ParseMetadata(data []byte) (*etree.Element, error) {
	doc, err := readDocument(data, true)
	if err != nil {
		return nil, err
	}
	if root := doc.Root(); slices.Contains(usedTags[:2], root.Tag) && root.NamespaceURI() == "" {
		return nil, errors.New("the metadata has no xmlns declaration, which a browser's XML view may hide: save the file, and do not copy it from the window")
	}
	prune(doc.Root())
	return checkedRoot(doc, true)
}

var usedTags = []string{
	"EntitiesDescriptor", "EntityDescriptor", string(IdP), string(SP), "KeyDescriptor", "EncryptionMethod", "KeyInfo", "X509Data",
	"X509Certificate", "SingleSignOnService", "AssertionConsumerService", "SingleLogoutService",
}

func prune(el *etree.Element) {
	el.Child = slices.DeleteFunc(el.Child, func(token etree.Token) bool {
		child, ok := token.(*etree.Element)
		return ok && !slices.Contains(usedTags, child.Tag)
	})
	el.ReindexChildren()
	for _, child := range el.ChildElements() {
		prune(child)
	}
}

// Roles finds the role's SAML 2.0 descriptors, through any EntitiesDescriptor.
func Roles(el *etree.Element, role Role) (found []*etree.Element) {
	for _, child := range el.ChildElements() {
		if Is(el, MetadataNS, "EntitiesDescriptor") {
			found = append(found, Roles(child, role)...)
		} else if Is(el, MetadataNS, "EntityDescriptor") && Is(child, MetadataNS, string(role)) &&
			strings.Contains(Attr(child, "protocolSupportEnumeration"), ProtocolNS) {
			found = append(found, child)
		}
	}
	return found
}

// ReadRole reads a descriptor that [Roles] found. Its error names every fault.
// A key or an endpoint that cannot be used is skipped, if another can do its job.
func ReadRole(role *etree.Element) (*Entity, error) {
	r := roleReader{role: role, Entity: Entity{ID: strings.TrimSpace(Attr(role.Parent(), "entityID"))}}
	if r.ID == "" {
		r.fault("the entityID is missing")
	}
	r.readValidity()
	r.readKeys()
	login := "SingleSignOnService"
	if role.Tag == string(SP) {
		login = "AssertionConsumerService"
	}
	r.Login = r.endpoints(login)
	if len(r.Login) == 0 {
		r.fault("there is no usable %s with the Redirect or POST binding", login)
	}
	r.Logout = r.endpoints("SingleLogoutService")
	if len(r.faults) > 0 {
		return nil, errors.New(strings.Join(r.faults, "; "))
	}
	return &r.Entity, nil
}

type roleReader struct {
	Entity
	role   *etree.Element
	faults []string
}

func (r *roleReader) fault(format string, args ...any) {
	r.faults = append(r.faults, fmt.Sprintf(format, args...))
}

// reportUnusable records why some keys or endpoints could not be used. If needed is set, no usable
// one is left, and the reasons become faults. Otherwise they go to Skipped.
func (r *roleReader) reportUnusable(reasons []string, needed bool) {
	if needed {
		r.faults = append(r.faults, reasons...)
	} else {
		r.Skipped = append(r.Skipped, reasons...)
	}
}

func (r *roleReader) readValidity() {
	for el := r.role; el != nil; el = el.Parent() {
		text := strings.TrimSpace(Attr(el, "validUntil"))
		if text == "" {
			continue
		}
		until, err := ParseTime(text)
		if err != nil {
			r.Skipped = append(r.Skipped, "validUntil is not a date and time") // not a fault: validUntil only causes warnings
		} else if r.ValidUntil.IsZero() || until.Before(r.ValidUntil) {
			r.ValidUntil = until
		}
	}
}

func (r *roleReader) readKeys() {
	var badSigning, badEncryption []string
	r.Signing, badSigning = r.certificates("signing")
	r.Encryption, badEncryption = r.certificates("encryption")
	r.reportUnusable(badSigning, len(r.Signing) == 0)
	// We encrypt nothing to an IdP, so its encryption keys do not matter. A service whose encryption
	// keys are all unusable is refused, or the test IdP would send it assertions in plaintext.
	r.reportUnusable(badEncryption, len(r.Encryption) == 0 && r.role.Tag == string(SP))
	if len(r.Signing) == 0 || len(r.Signing) > maxCertificates {
		r.fault("there are %d signing certificates, and 1 to %d are needed", len(r.Signing), maxCertificates)
	}
	for _, key := range children(r.role, MetadataNS, "KeyDescriptor") {
		for _, method := range children(key, MetadataNS, "EncryptionMethod") {
			r.RSA15 = r.RSA15 || strings.TrimSpace(Attr(method, "Algorithm")) == rsa15.Algorithm()
		}
	}
}

func (r *roleReader) certificates(use string) (certs []*x509.Certificate, bad []string) {
	for i, key := range children(r.role, MetadataNS, "KeyDescriptor") {
		if own := strings.TrimSpace(Attr(key, "use")); own != "" && own != use {
			continue
		}
		found, err := readKeyDescriptor(key)
		if err != nil {
			bad = append(bad, fmt.Sprintf("KeyDescriptor %d %v, for %s", i+1, err, use))
		}
		certs = append(certs, found...)
	}
	return certs, bad
}

func (r *roleReader) endpoints(tag string) (endpoints Endpoints) {
	var bad []string
	for _, el := range children(r.role, MetadataNS, tag) {
		attr := func(name string) string { return strings.TrimSpace(Attr(el, name)) }
		binding := attr("Binding")
		if binding != saml.HTTPPostBinding && binding != saml.HTTPRedirectBinding {
			continue
		}
		e := Endpoint{attr("Location"), attr("ResponseLocation"), binding == saml.HTTPPostBinding}
		_, err := fetch.SecureURL(e.Location)
		if err == nil && e.ResponseLocation != "" {
			_, err = fetch.SecureURL(e.ResponseLocation)
		}
		if err != nil {
			bad = append(bad, fmt.Sprintf("the URL of a %s %v", tag, err))
		} else {
			endpoints = append(endpoints, e)
		}
	}
	r.reportUnusable(bad, len(endpoints) == 0)
	return endpoints
}
