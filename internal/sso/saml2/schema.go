package saml2

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/beevik/etree"
)

var (
	messageChildren = []string{"Issuer", "Signature", "Extensions", "Status", "identifier"}
	encryptedPart   = []string{"EncryptedData"}
	encryptedType   = []string{"EncryptionMethod", "KeyInfo", "CipherData", "EncryptionProperties", "ReferenceList", "CarriedKeyName"}
)

// singleChildren gives, for each element, the children that may occur at most once under the
// schemas of SAML, XML Signature and XML Encryption. CheckSchema does not descend into an element
// that is missing here: such an element holds text, a list, or arbitrary content, as Advice does.
var singleChildren = map[string][]string{
	"Response": messageChildren, "LogoutRequest": messageChildren, "LogoutResponse": messageChildren,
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

// choiceGroups maps the alternatives of an xs:choice to one name, so that two different
// alternatives count as a repeat.
var choiceGroups = map[string]string{
	"BaseID": "identifier", "NameID": "identifier", "EncryptedID": "identifier",
	"AuthnContextDecl": "declaration", "AuthnContextDeclRef": "declaration",
	"CipherValue": "ciphertext", "CipherReference": "ciphertext",
}

// textOnly are the elements whose text we read, and that may hold nothing else.
var textOnly = []string{"Issuer", "NameID", "Audience", "SessionIndex", "DigestValue", "SignatureValue", "CipherValue", "OAEPparams"}

// CheckSchema refuses the schema violations that XML parsers interpret differently: a repeat of an
// element that may occur once, and text that a child element splits. It ignores namespaces, because
// some parsers do.
func CheckSchema(el *etree.Element) error {
	if slices.Contains(textOnly, el.Tag) && len(el.ChildElements()) > 0 {
		return fmt.Errorf("the %s holds an element, where only text may stand", el.Tag)
	}
	single, listed := singleChildren[el.Tag]
	if !listed {
		return nil
	}
	var seen []string
	for _, child := range el.ChildElements() {
		name := cmp.Or(choiceGroups[child.Tag], child.Tag)
		if slices.Contains(seen, name) {
			return fmt.Errorf("the %s has more than one %s", noun(el), name)
		}
		if slices.Contains(single, name) {
			seen = append(seen, name)
		}
		if err := CheckSchema(child); err != nil {
			return err
		}
	}
	return nil
}
