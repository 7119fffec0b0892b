package claims

import (
	"encoding/json"
	"errors"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// Delegation is the ground on which the actor acts for the subject.
//
// Decide by Kind. ÚPVS sends code 0 both for people who act for themselves and
// for statutory representatives.
//
// Actor and subject are the same identity if they have the same UUID and, in SAML, the same sector
// and mailbox. Slovensko.Digital's navody.digital reads code 1 as a full delegation and 2 as a
// partial one. Both give access to a mailbox, and slovensko.sk warns that this is not authority to
// perform legal acts.
type Delegation struct {
	Kind DelegationKind
	Code int // the issuer's delegation type; -1 when a JWT leaves it Unspecified
}

// DelegationKind classifies a [Delegation].
type DelegationKind int

// The kinds of delegation.
const (
	// Unspecified means that the actor acts for another, and the token does not say on what ground.
	Unspecified DelegationKind = iota
	// Self means that actor and subject are the same identity, whatever the code says.
	Self
	// Statutory means that the actor represents the subject by law, as a director does (code 0).
	Statutory
	// Delegated means that the subject has authorised the actor (code 1 or more).
	Delegated
)

// noCode stands for a missing claim, so that it never compares equal to 0.
const noCode = -1

func classify(self bool, code int) Delegation {
	switch {
	case self:
		return Delegation{Self, max(code, 0)}
	case code == noCode:
		return Delegation{Unspecified, noCode}
	case code == 0:
		return Delegation{Statutory, 0}
	default:
		return Delegation{Delegated, code}
	}
}

// String returns "self", "statutory", "delegated" or "unspecified".
func (k DelegationKind) String() string {
	switch k {
	case Self:
		return "self"
	case Statutory:
		return "statutory"
	case Delegated:
		return "delegated"
	default:
		return "unspecified"
	}
}

// MarshalText makes a kind appear in JSON under its name.
func (k DelegationKind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads the name that MarshalText writes.
func (k *DelegationKind) UnmarshalText(text []byte) error {
	for kind := Unspecified; kind <= Delegated; kind++ {
		if string(text) == kind.String() {
			*k = kind
			return nil
		}
	}
	return errors.New("claims: a delegation kind is self, statutory, delegated or unspecified")
}

// UnmarshalJSON reads a kind's name, or its number, which encoding/json would
// refuse for a type with UnmarshalText alone.
func (k *DelegationKind) UnmarshalJSON(data []byte) error {
	if name, err := jsontext.AppendUnquote(nil, data); err == nil {
		return k.UnmarshalText(name)
	}
	return json.Unmarshal(data, (*int)(k))
}

// String returns the kind, and for Delegated the code too: "delegated(1)".
func (d Delegation) String() string {
	if d.Kind == Delegated {
		return "delegated(" + strconv.Itoa(d.Code) + ")"
	}
	return d.Kind.String()
}
