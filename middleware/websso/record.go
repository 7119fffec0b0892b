package websso

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/sso/stored"
)

// Session is one login, or a short note about one, opaque to a [Store]. It never
// changes, so a store may keep the pointer.
//
// Its binary form holds personal data, birth numbers included.
type Session struct {
	principal claims.Principal
	login     saml2.Login
	forcedAt  time.Time // when it was made, if by ForceAuthn

	issuedAt time.Time      // of its assertion; zero if the first release stored it
	endsAt   time.Time      // the cap of principal.ExpiresAt; zero if that is fixed
	earlier  *[]saml2.Login // before a refused step-up; a pointer keeps Session comparable

	hasAccount bool // OnLogin has run for it, and may have returned ""

	isNote bool
	sealed string // a note's encrypted assertion, which holds until endsAt
}

// [Store] cannot gain a method, so all that we store is a Session. There are four kinds. The last
// three are notes: they lie under keys that no cookie leads to, and have no principal and no time
// of expiry, so that none could pass for the first.

// admitted is a login that we have admitted.
func admitted(p claims.Principal, a *saml2.Assertion) *Session {
	return &Session{principal: p, login: a.Login, issuedAt: a.Issued}
}

// loginNote is what a logout needs of a login, whether or not it has a session.
func loginNote(issuer string, login saml2.Login) *Session {
	return &Session{isNote: true, principal: claims.Principal{Issuer: issuer}, login: login}
}

// keptAssertion holds an encrypted assertion until end.
func keptAssertion(sealed []byte, end time.Time) *Session {
	return &Session{isNote: true, sealed: string(sealed), endsAt: end.UTC()}
}

// mark says only that its key has been written.
func mark() *Session { return &Session{isNote: true} }

// isLogin is true of nil too, which a test of a store may put there.
func (s *Session) isLogin() bool { return s == nil || !s.isNote }

func (s *Session) earlierLogins() []saml2.Login {
	if s.earlier == nil {
		return nil
	}
	return slices.Clip(*s.earlier)
}

// record is version 1 of the stored format, which docs/architecture.md
// describes. Every later release must open it.
type record struct {
	Version    int                 `json:"version"`
	Issuer     string              `json:"issuer"`
	AuthTime   time.Time           `json:"auth_time"`
	ExpiresAt  time.Time           `json:"expires_at"`
	ForcedAt   time.Time           `json:"forced_at,omitzero"`
	Level      claims.Level        `json:"level"`
	Login      saml2.Login         `json:"login"`
	Attributes map[string][]string `json:"attributes"`
	Note       bool                `json:"note,omitzero"`
	IssuedAt   time.Time           `json:"issued_at,omitzero"`
	EndsAt     time.Time           `json:"ends_at,omitzero"`
	Earlier    []saml2.Login       `json:"earlier_logins,omitempty"`
	SessionID  string              `json:"session_id,omitzero"`
	Account    *string             `json:"account,omitzero"`
	Sealed     []byte              `json:"assertion,omitempty"`
}

// MarshalBinary returns the session as a versioned record.
func (s *Session) MarshalBinary() ([]byte, error) {
	p := s.principal
	names := p.AttributeNames()
	r := record{
		Version: 1, Issuer: p.Issuer, AuthTime: p.AuthTime, ExpiresAt: p.ExpiresAt, ForcedAt: s.forcedAt,
		Level: p.Level, Login: s.login, Attributes: make(map[string][]string, len(names)), Note: s.isNote,
		IssuedAt: s.issuedAt, EndsAt: s.endsAt, Earlier: s.earlierLogins(), Sealed: []byte(s.sealed),
	}
	if r.SessionID = p.SessionID(); s.hasAccount {
		r.Account = new(p.Account())
	}
	for _, name := range names {
		r.Attributes[name] = p.Attribute(name)
	}
	return json.Marshal(r, json.Deterministic(true))
}

// UnmarshalBinary opens a record of this or any earlier release.
func (s *Session) UnmarshalBinary(data []byte) error {
	const usual = 40 // attributes; growing the map would be a sixth of the work
	r := record{Attributes: make(map[string][]string, usual)}
	if err := json.Unmarshal(data, &r); err != nil {
		return fmt.Errorf("%w: it is malformed", stored.ErrUnreadable) // err could quote it
	}
	if r.Version != 1 {
		return fmt.Errorf("%w: it has version %d, which this release does not know", stored.ErrUnreadable, r.Version)
	}
	if r.Note {
		*s = Session{principal: claims.Principal{Issuer: r.Issuer}, login: r.Login, isNote: true, sealed: string(r.Sealed), endsAt: r.EndsAt}
		return nil
	}
	// The level is the one found at login, under the table of that time.
	levels := claims.Levels{}
	for _, acr := range r.Attributes["QAALevel"] {
		levels[acr] = r.Level
	}
	assertion := saml2.Assertion{Issuer: r.Issuer, AuthTime: r.AuthTime, SessionEnd: r.ExpiresAt, Attributes: r.Attributes}
	p, err := assertion.Principal(levels)
	if err != nil {
		return fmt.Errorf("%w: %w", stored.ErrUnreadable, err)
	}
	*s = Session{principal: p, login: r.Login, forcedAt: r.ForcedAt, issuedAt: r.IssuedAt, endsAt: r.EndsAt}
	if r.SessionID != "" {
		s.principal = s.principal.WithSessionID(r.SessionID)
	}
	if r.Account != nil {
		s.principal, s.hasAccount = s.principal.WithAccount(*r.Account), true
	}
	if len(r.Earlier) > 0 {
		s.earlier = new(r.Earlier)
	}
	return nil
}

// Format prints what the principal prints, and so no personal data.
func (s Session) Format(f fmt.State, verb rune) { s.principal.Format(f, verb) }
