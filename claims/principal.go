// Package claims defines the [Principal] and maps ÚPVS SAML attributes and JWT
// claims to it. It verifies nothing: that is the job of the authenticators in
// middleware/bearer and middleware/websso.
package claims

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
)

// Principal says who acts, in whose name, under which delegation and at which
// authentication level.
//
// It is a value: its accessors return copies, so nothing done to one can reach
// another request. Through fmt, slog and encoding/json it shows no name,
// mailbox, attribute, claim, account or session ID, except where fmt finds it in
// an unexported field.
//
// So do not print a struct of yours that has a principal in an unexported field. A principal reads
// back from its own JSON, without names, mailboxes, roles, scopes, attributes and claims.
//
// For a login or a token of your own, fill in the fields and use the builders, such as
// [Principal.WithRoles].
type Principal struct {
	Actor      Identity // who is at the keyboard
	Subject    Identity // in whose name they act
	Delegation Delegation
	Level      Level
	ACR        string // QAALevel or acr, as the issuer wrote it
	Source     Source
	Issuer     string
	AuthTime   time.Time // when the actor logged in; zero if unknown
	ExpiresAt  time.Time // when the token or the session ends

	extra *extensions
}

// Identity is a natural person, a legal person or a public authority. A JWT
// gives only the ID.
type Identity struct {
	ID      uuid.UUID
	Sector  string // the system that manages Mailbox, such as SECTOR_UPVS
	Mailbox string `json:"-"` // personal data: it can hold a birth number
	Name    string `json:"-"` // personal data; may be empty
}

// Source is the protocol that a principal came from.
type Source string

// The protocols.
const (
	SourceSAML Source = "saml"
	SourceJWT  Source = "jwt"
)

// extensions is shared by the copies of a Principal and never changes.
type extensions struct {
	attributes attributes
	members    object
	roles      []string
	scopes     []string
	account    string
	sessionID  string
	original   *snapshot // the principal as FromJWT returned it; nil for any other
}

type snapshot struct{ principal Principal }

func (s *snapshot) Principal() Principal { return s.principal }

func (s *snapshot) Format(f fmt.State, verb rune) { s.principal.Format(f, verb) }

// Snapshot returns an immutable copy of p. For a token's unaltered principal it allocates nothing,
// which saves each request a copy on the heap.
func (p Principal) Snapshot() interface{ Principal() Principal } {
	if original := p.extensions().original; original != nil && original.principal == p {
		return original
	}
	return &snapshot{p}
}

var noExtensions extensions

func (p Principal) extensions() *extensions { return cmp.Or(p.extra, &noExtensions) }

// Account returns the service's own name for the account, as websso's OnLogin
// or [Principal.WithAccount] gave it, or "".
func (p Principal) Account() string { return p.extensions().account }

// SessionID names the browser's session, and is "" for a token. It is no
// credential, so a service may key its own data by it.
//
// With websso the ID stays the same when the session is extended, and when the same actor and
// subject step up, or log in again just before the session's end. Any other login gets a new ID.
func (p Principal) SessionID() string { return p.extensions().sessionID }

// HasRole reports whether the Roles attribute or the roles claim lists role.
func (p Principal) HasRole(role string) bool { return slices.Contains(p.extensions().roles, role) }

// HasScope reports whether the scope claim lists scope. A SAML login has none.
func (p Principal) HasScope(scope string) bool { return slices.Contains(p.extensions().scopes, scope) }

// Roles returns the roles in the issuer's order.
func (p Principal) Roles() []string { return slices.Clone(p.extensions().roles) }

// Scopes returns the scopes in the issuer's order.
func (p Principal) Scopes() []string { return slices.Clone(p.extensions().scopes) }

// Attribute returns the values of a SAML attribute without surrounding white
// space, or nil. ÚPVS sends many attributes with one empty value.
//
// Many attributes are personal data. There is no official list. These are the ones that captured
// logins have beside those of [FromSAML], where * stands for both Actor and Subject:
//
//   - *.IdentityType is an [IdentityType]. The numbers 4, 5 and 7 exist too.
//   - *.FirstName, *.LastName and *.Email are text.
//   - *.PreferredLanguage is sk, SK or empty.
//   - *.PCO is often the birth number, but not always. Never read it as one.
//   - *.REIdentityId is a number.
//   - Subject.ICO is the company number. Older messages lack it, so prefer [Identity.ICO].
//   - Subject.eDeskNumber is the mailbox's number, E and ten digits. Actor.Username looks the same.
//   - Subject.eDeskStatus has been DELIVERABLE, and Actor.AuthResourceType has been 1.
//   - AssertionType is WEBSSO for a login. TECH and OBO come from ÚPVS's token service.
//   - DelegationMediatorID is a number when the actor is delegated.
//   - Roles has many values, such as R_IAM_OVM (an authority), R_IAM_PO (a company) and R_IAM_SZCO
//     (a sole trader).
//   - Actor.AuthResourceSubType, Subject.eDeskRemoteURI, Subject.TerminationDate, DerivedFromID and
//     DerivedFrom.UPVSIdentityID have always been empty.
func (p Principal) Attribute(name string) []string {
	return p.extensions().attributes.find(name).all()
}

// AttributeNames returns the names of all SAML attributes, sorted.
func (p Principal) AttributeNames() []string {
	return p.extensions().attributes.allNames().all()
}

// Claim returns the JSON value of a JWT claim, or nil.
func (p Principal) Claim(name string) json.RawMessage {
	if value, count := p.extensions().members.find(name); count > 0 {
		return json.RawMessage(value)
	}
	return nil
}

// ClaimNames returns the names of all JWT claims, sorted.
func (p Principal) ClaimNames() []string {
	var names []string
	for _, m := range p.extensions().members {
		names = append(names, m.name)
	}
	slices.Sort(names)
	return names
}
