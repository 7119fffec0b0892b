package saml2

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/xml"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
)

// Metadata writes the entity in the shape that NASES registers. It has no
// validUntil, because it is registered once, by hand. The same entity always
// gives the same bytes.
func (e *Entity) Metadata(role Role) []byte {
	root := etree.NewElement("EntityDescriptor")
	root.CreateAttr("xmlns", MetadataNS)
	root.CreateAttr("entityID", e.ID)
	descriptor := root.CreateElement(string(role))
	if role == SP {
		descriptor.CreateAttr("AuthnRequestsSigned", "true")
		descriptor.CreateAttr("WantAssertionsSigned", "true")
	} else {
		descriptor.CreateAttr("WantAuthnRequestsSigned", "true")
	}
	descriptor.CreateAttr("protocolSupportEnumeration", ProtocolNS)

	for _, cert := range e.Signing {
		addKey(descriptor, "signing", cert)
	}
	for _, cert := range e.Encryption {
		key := addKey(descriptor, "encryption", cert)
		if e.RSA15 {
			key.CreateElement("EncryptionMethod").CreateAttr("Algorithm", rsa15.Algorithm())
		}
	}
	for _, endpoint := range e.Logout {
		addEndpoint(descriptor, "SingleLogoutService", endpoint)
	}
	if role == SP {
		acs := addEndpoint(descriptor, "AssertionConsumerService", e.Login[0])
		acs.CreateAttr("index", "0")
		acs.CreateAttr("isDefault", "true")
	} else {
		for _, endpoint := range e.Login {
			addEndpoint(descriptor, "SingleSignOnService", endpoint)
		}
	}
	root.IndentWithSettings(&etree.IndentSettings{Spaces: 2})
	return []byte(xml.Header + string(Serialize(root)) + "\n")
}

// BothBindings lists a location with the Redirect and the POST binding.
func BothBindings(location, responseLocation string) Endpoints {
	return Endpoints{{location, responseLocation, false}, {location, responseLocation, true}}
}

func addKey(descriptor *etree.Element, use string, cert *x509.Certificate) *etree.Element {
	key := descriptor.CreateElement("KeyDescriptor")
	key.CreateAttr("use", use)
	info := key.CreateElement("KeyInfo")
	info.CreateAttr("xmlns", signatureNS)
	info.CreateElement("X509Data").CreateElement("X509Certificate").SetText(base64.StdEncoding.EncodeToString(cert.Raw))
	return key
}

func addEndpoint(descriptor *etree.Element, tag string, endpoint Endpoint) *etree.Element {
	el := descriptor.CreateElement(tag)
	el.CreateAttr("Binding", saml.HTTPRedirectBinding)
	if endpoint.POST {
		el.CreateAttr("Binding", saml.HTTPPostBinding)
	}
	el.CreateAttr("Location", endpoint.Location)
	if endpoint.ResponseLocation != "" {
		el.CreateAttr("ResponseLocation", endpoint.ResponseLocation)
	}
	return el
}
