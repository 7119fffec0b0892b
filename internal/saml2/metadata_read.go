package saml2

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/internal/fetch"
	"github.com/upvsauth/upvsauth/internal/textfile"
)

// Role is the metadata element that describes one side.
type Role string

// The roles.
const (
	IdP Role = "IDPSSODescriptor"
	SP  Role = "SPSSODescriptor"
)

const maxCertificates = 16

// Entity is what metadata says of one side. It never changes.
type Entity struct {
	ID                  string
	ValidUntil          time.Time // the earliest that applies; zero if none
	Signing, Encryption []*x509.Certificate
	Login               Endpoints // single sign-on services, or assertion consumers
	Logout              Endpoints
	RSA15               bool // it lists rsa-1_5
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
	root, err := Parse(data)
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
	if r.Login = r.endpoints(login); len(r.Login) == 0 {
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

func (r *roleReader) readValidity() {
	for el := r.role; el != nil; el = el.Parent() {
		text := strings.TrimSpace(Attr(el, "validUntil"))
		if text == "" {
			continue
		}
		until, err := ParseTime(text)
		if err != nil {
			r.fault("validUntil is not a date and time")
		} else if r.ValidUntil.IsZero() || until.Before(r.ValidUntil) {
			r.ValidUntil = until
		}
	}
}

// ParseTime reads an xs:dateTime.
func ParseTime(text string) (time.Time, error) {
	var t saml.RelaxedTime
	err := t.UnmarshalText([]byte(text))
	return time.Time(t).UTC(), err
}

func (r *roleReader) readKeys() {
	for i, key := range children(r.role, MetadataNS, "KeyDescriptor") {
		for _, method := range children(key, MetadataNS, "EncryptionMethod") {
			r.RSA15 = r.RSA15 || Attr(method, "Algorithm") == rsa15.Algorithm()
		}
		// A descriptor stands for one key; further certificates are its issuers.
		el := Child(Child(Child(key, signatureNS, "KeyInfo"), signatureNS, "X509Data"), signatureNS, "X509Certificate")
		if el == nil {
			continue
		}
		der, err := textfile.Base64(el.Text())
		cert, parseErr := x509.ParseCertificate(der)
		if cmp.Or(err, parseErr) != nil {
			r.fault("KeyDescriptor %d does not hold an X.509 certificate in base64", i+1)
			continue
		}
		use := Attr(key, "use")
		if use == "" || use == "signing" {
			r.Signing = append(r.Signing, cert)
		}
		if use == "" || use == "encryption" {
			r.Encryption = append(r.Encryption, cert)
		}
	}
	if len(r.Signing) == 0 || len(r.Signing) > maxCertificates {
		r.fault("there are %d signing certificates, and 1 to %d are needed", len(r.Signing), maxCertificates)
	}
}

func (r *roleReader) endpoints(tag string) (endpoints Endpoints) {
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
			r.fault("the URL of a %s %v", tag, err)
		}
		endpoints = append(endpoints, e)
	}
	return endpoints
}
