package inspect

import (
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

func (r *Report) metadata(root *etree.Element) {
	r.Kind = "SAML metadata"
	r.signature(root)
	roles := append(saml2.Roles(root, saml2.IdP), saml2.Roles(root, saml2.SP)...)
	if len(roles) == 0 {
		r.depart("it describes no SAML 2.0 identity provider or service")
	}
	for _, role := range roles {
		isService := role.Tag == string(saml2.SP)
		r.fact(map[bool]string{true: "Service", false: "IdP"}[isService], saml2.Attr(role.Parent(), "entityID"))
		entity, err := saml2.ReadRole(role)
		if err != nil {
			r.departAll(err)
			continue
		}
		for _, part := range entity.Skipped {
			r.warn("skipped: %s", part)
		}
		r.date("the metadata", entity.ValidUntil)
		r.endpoints("Login", entity.Login)
		r.endpoints("Logout", entity.Logout)
		r.certificates("signing", entity.Signing)
		r.certificates("encryption", entity.Encryption)
		if entity.RSA15 {
			r.fact("Key transport", "lists rsa-1_5")
		}
		if len(entity.Logout) == 0 {
			r.depart("there is no SingleLogoutService with the Redirect or POST binding, and NASES requires logout")
		}
		if isService {
			r.service(role, entity)
		}
	}
}

func (r *Report) service(role *etree.Element, entity *saml2.Entity) {
	if signed := strings.TrimSpace(saml2.Attr(role, "AuthnRequestsSigned")); signed != "true" && signed != "1" {
		r.depart("AuthnRequestsSigned is not true, and ÚPVS takes only signed requests")
	}
	switch {
	case len(entity.Encryption) == 0:
		r.warn("there is no encryption certificate, so assertions would come in the clear")
	case slices.ContainsFunc(entity.Encryption, entity.Signing[0].Equal):
		r.warn("one key both signs and decrypts; NASES recommends two")
	}
	if !entity.ValidUntil.IsZero() {
		r.warn("it has validUntil, although it is registered once, by hand")
	}
}

func (r *Report) endpoints(label string, endpoints saml2.Endpoints) {
	for _, e := range endpoints {
		value := map[bool]string{true: "POST ", false: "Redirect "}[e.POST] + e.Location
		if e.ResponseLocation != "" && e.ResponseLocation != e.Location {
			value += ", responses to " + e.ResponseLocation
		}
		r.fact(label, value)
	}
}

func (r *Report) certificates(use string, certs []*x509.Certificate) {
	for _, cert := range certs {
		name := strings.TrimSpace(fmt.Sprintf("the %s certificate %s", use, cert.Subject))
		r.date(name, cert.NotAfter)
		if key, ok := cert.PublicKey.(*rsa.PublicKey); !ok || key.N.BitLen() < 2048 {
			r.warn("%s is not RSA of 2048 bits or more", name)
		}
	}
}
