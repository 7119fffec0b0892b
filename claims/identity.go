package claims

import (
	"strconv"
	"strings"
)

// IdentityType is the kind of a person or an organisation. The numbers are ÚPVS's.
type IdentityType int

// The identity types. UnknownType stands for every other number, and for a login that gives no
// type. Tokens never give one.
const (
	UnknownType      IdentityType = 0
	NaturalPerson    IdentityType = 1
	LegalPerson      IdentityType = 2 // a sole trader too
	TechnicalAccount IdentityType = 3
	PublicAuthority  IdentityType = 6
)

var identityTypes = map[IdentityType]string{
	NaturalPerson: "natural_person", LegalPerson: "legal_person", TechnicalAccount: "technical_account", PublicAuthority: "public_authority",
}

// String returns "natural_person", "legal_person", "technical_account",
// "public_authority" or "unknown".
func (t IdentityType) String() string {
	if name, ok := identityTypes[t]; ok {
		return name
	}
	return "unknown"
}

// ActorType returns the type in the attribute Actor.IdentityType.
func (p Principal) ActorType() IdentityType { return p.identityType("Actor.IdentityType") }

// SubjectType returns the type in the attribute Subject.IdentityType.
func (p Principal) SubjectType() IdentityType { return p.identityType("Subject.IdentityType") }

func (p Principal) identityType(attribute string) IdentityType {
	if values := p.Attribute(attribute); len(values) == 1 {
		if number, _ := strconv.ParseUint(values[0], 10, 8); identityTypes[IdentityType(number)] != "" {
			return IdentityType(number)
		}
	}
	return UnknownType
}

// ICO returns the company number (IČO) of an ico://sk/ mailbox, and the suffix
// that names an organisational unit, if there is one. Both are empty for any
// other mailbox, and for a token.
//
// The units of one organisation share a number, so key your data by ID.
func (i Identity) ICO() (number, suffix string) { return i.mailboxNumber("ico://sk/") }

// BirthNumber returns the birth number of an rc://sk/ mailbox, without a slash.
// It is personal data. Foreigners have none, and a token never gives one.
//
// Public bodies must admit foreigners too, so do not demand one.
func (i Identity) BirthNumber() (number string, ok bool) {
	if number, _ = i.mailboxNumber("rc://sk/"); len(number) != 9 && len(number) != 10 {
		return "", false
	}
	return number, true
}

// mailboxNumber splits a mailbox into the digits after prefix, and what follows
// their underscore.
func (i Identity) mailboxNumber(prefix string) (number, rest string) {
	if len(i.Mailbox) < len(prefix) || !strings.EqualFold(i.Mailbox[:len(prefix)], prefix) {
		return "", ""
	}
	number, rest, _ = strings.Cut(i.Mailbox[len(prefix):], "_")
	if number == "" || strings.Trim(number, "0123456789") != "" {
		return "", ""
	}
	return number, rest
}
