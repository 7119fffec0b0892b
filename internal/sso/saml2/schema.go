package saml2

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

var (
	envelope      = []string{"Issuer", "Signature", "Extensions", "Status", "identifier"}
	encryptedPart = []string{"EncryptedData"}
	encryptedType = []string{"EncryptionMethod", "KeyInfo", "CipherData", "EncryptionProperties", "ReferenceList", "CarriedKeyName"}
)

// once lists, for an element, the children that the schemas of SAML, XML Signature
// and XML Encryption allow it once. An element that is not listed is not looked
// into: it holds text, a list, or whatever its sender likes, as Advice does.
var once = map[string][]string{
	"Response": envelope, "LogoutRequest": envelope, "LogoutResponse": envelope,
	"Status":     {"StatusCode", "StatusMessage", "StatusDetail"},
	"StatusCode": {"StatusCode"},

	"Assertion":           {"Issuer", "Signature", "Subject", "Conditions", "Advice"},
	"Subject":             {"identifier"},
	"SubjectConfirmation": {"identifier", "SubjectConfirmationData"},
	"AuthnStatement":      {"SubjectLocality", "AuthnContext"},
	"AuthnContext":        {"AuthnContextClassRef", "declaration"},
	"AttributeStatement":  nil, "Conditions": nil, "AudienceRestriction": nil,

	"Signature":  {"SignedInfo", "SignatureValue", "KeyInfo"},
	"SignedInfo": {"CanonicalizationMethod", "SignatureMethod"},
	"Reference":  {"Transforms", "DigestMethod", "DigestValue"},
	"KeyInfo":    nil,

	"EncryptedAssertion": encryptedPart, "EncryptedID": encryptedPart, "EncryptedAttribute": encryptedPart,
	"EncryptedData": encryptedType, "EncryptedKey": encryptedType,
	"EncryptionMethod": {"KeySize", "OAEPparams", "DigestMethod", "MGF"},
	"CipherData":       {"ciphertext"},
}

// choices names the place that several elements share.
var choices = map[string]string{
	"BaseID": "identifier", "NameID": "identifier", "EncryptedID": "identifier",
	"AuthnContextDecl": "declaration", "AuthnContextDeclRef": "declaration",
	"CipherValue": "ciphertext", "CipherReference": "ciphertext",
}

// textOnly are the elements whose text we read, and that may hold nothing else.
var textOnly = []string{"Issuer", "NameID", "Audience", "SessionIndex", "DigestValue", "SignatureValue", "CipherValue", "OAEPparams"}

// CheckSchema refuses the departures from the schemas on which readers differ: a
// repeat of what may stand once, and a text that an element splits. Some readers
// tell no namespaces apart, so neither does it.
func CheckSchema(el *etree.Element) error {
	if slices.Contains(textOnly, el.Tag) && len(el.ChildElements()) > 0 {
		return fmt.Errorf("the %s holds an element, where only text may stand", el.Tag)
	}
	single, listed := once[el.Tag]
	if !listed {
		return nil
	}
	var seen []string
	for _, child := range el.ChildElements() {
		if place := cmp.Or(choices[child.Tag], child.Tag); slices.Contains(seen, place) {
			return fmt.Errorf("the %s has more than one %s", noun(el), place)
		} else if slices.Contains(single, place) {
			seen = append(seen, place)
		}
		if err := CheckSchema(child); err != nil {
			return err
		}
	}
	return nil
}
