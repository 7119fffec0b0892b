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

// Session is a record in a [Store]: a session, or one of a few auxiliary records. It is opaque to the
// store. It never changes, so a store may keep the pointer.
//
// Its binary form holds personal data, birth numbers included.
type Session struct {
	principal claims.Principal
	login     saml2.Login    // the IdP's name for the login
	earlier   *[]saml2.Login // its names from before refused step-ups. A pointer keeps Session comparable.
	forcedAt  time.Time      // when it was made, if the login had to be a recent one
	issuedAt  time.Time      // of its assertion, by the IdP's clock
	endsAt    time.Time      // the limit up to which activity extends principal.ExpiresAt, or zero

	hasAccount bool // OnLogin has run for it, and may have returned ""

	auxiliary bool
	sealed    string // the encrypted assertion of an assertionRecord, which is valid until endsAt
}

// [Store] cannot gain a method, so the three auxiliary records below are Sessions too. None of them can
// pass for a session: no cookie leads to its key, and it has no actor and no time of expiry.

// loginNameRecord holds what a LogoutRequest must say about a login.
func loginNameRecord(issuer string, name saml2.Login) *Session {
	return &Session{auxiliary: true, principal: claims.Principal{Issuer: issuer}, login: name}
}

// assertionRecord holds an encrypted assertion until end.
func assertionRecord(sealed []byte, end time.Time) *Session {
	return &Session{auxiliary: true, sealed: string(sealed), endsAt: end.UTC()}
}

// logoutDoneRecord is empty. Its key says that a LogoutRequest has been carried out.
func logoutDoneRecord() *Session { return &Session{auxiliary: true} }

// names returns all the names by which the IdP may ask for the session's end.
func (s *Session) names() []saml2.Login { return append(s.earlierLogins(), s.login) }

func (s *Session) earlierLogins() []saml2.Login {
	if s.earlier == nil {
		return nil
	}
	return slices.Clip(*s.earlier)
}

// record is version 1 of the stored format, which docs/stored-data.md
// describes. Every later release must open it.
type record struct {
	Version    int           `json:"version"`
	Issuer     string        `json:"issuer"`
	AuthTime   time.Time     `json:"auth_time"`
	ExpiresAt  time.Time     `json:"expires_at"`
	ForcedAt   time.Time     `json:"forced_at,omitzero"`
	Level      claims.Level  `json:"level"`
	Login      saml2.Login   `json:"login"`
	Attributes attributes    `json:"attributes"`
	Auxiliary  bool          `json:"note,omitzero"`
	IssuedAt   time.Time     `json:"issued_at,omitzero"`
	EndsAt     time.Time     `json:"ends_at,omitzero"`
	Earlier    []saml2.Login `json:"earlier_logins,omitempty"`
	SessionID  string        `json:"session_id,omitzero"`
	Account    *string       `json:"account,omitzero"`
	Sealed     []byte        `json:"assertion,omitempty"`
}

// MarshalBinary returns the session as a versioned record.
func (s *Session) MarshalBinary() ([]byte, error) {
	p := s.principal
	r := record{
		Version: 1, Issuer: p.Issuer, AuthTime: p.AuthTime, ExpiresAt: p.ExpiresAt, ForcedAt: s.forcedAt,
		Level: p.Level, Login: s.login, Attributes: attributes{of: &s.principal}, Auxiliary: s.auxiliary,
		IssuedAt: s.issuedAt, EndsAt: s.endsAt, Earlier: s.earlierLogins(), Sealed: []byte(s.sealed),
	}
	r.SessionID = p.SessionID()
	if s.hasAccount {
		r.Account = new(p.Account())
	}
	return json.Marshal(&r)
}

// UnmarshalBinary opens a record of this or any earlier release.
func (s *Session) UnmarshalBinary(data []byte) error {
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return fmt.Errorf("%w: it is malformed", stored.ErrUnreadable) // err could quote personal data
	}
	if r.Version != 1 {
		return fmt.Errorf("%w: it has version %d, which this release does not know", stored.ErrUnreadable, r.Version)
	}
	if r.Auxiliary {
		*s = Session{principal: claims.Principal{Issuer: r.Issuer}, login: r.Login, auxiliary: true, sealed: string(r.Sealed), endsAt: r.EndsAt}
		return nil
	}
	// The session keeps the level that was found at its login, even if Config.Levels has changed since.
	levels := claims.Levels{}
	for _, acr := range r.Attributes.read["QAALevel"] {
		levels[acr] = r.Level
	}
	assertion := saml2.Assertion{Issuer: r.Issuer, AuthTime: r.AuthTime, SessionEnd: r.ExpiresAt, Attributes: r.Attributes.read}
	p, err := assertion.Principal(levels)
	if err != nil {
		return fmt.Errorf("%w: %w", stored.ErrUnreadable, err)
	}
	*s = Session{principal: p, login: r.Login, forcedAt: r.ForcedAt, issuedAt: r.IssuedAt, endsAt: r.EndsAt}
	if r.SessionID != "" {
		s.principal = s.principal.WithSessionID(r.SessionID)
	}
	if r.Account != nil {
		s.principal = s.principal.WithAccount(*r.Account)
		s.hasAccount = true
	}
	if len(r.Earlier) > 0 {
		s.earlier = new(r.Earlier)
	}
	return nil
}

// Format prints what the principal prints, and so no personal data.
func (s Session) Format(f fmt.State, verb rune) { s.principal.Format(f, verb) }
