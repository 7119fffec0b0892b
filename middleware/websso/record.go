package websso

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/saml2"
)

// Session is one login, or a short note about one, opaque to a [Store]. It never
// changes, so a store may keep the pointer.
//
// Its binary form holds personal data, birth numbers included.
type Session struct {
	principal claims.Principal
	login     saml2.Login
	forcedAt  time.Time // when it was made, if by ForceAuthn
	isNote    bool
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
}

// MarshalBinary returns the session as a versioned record.
func (s *Session) MarshalBinary() ([]byte, error) {
	p := s.principal
	r := record{
		Version: 1, Issuer: p.Issuer, AuthTime: p.AuthTime, ExpiresAt: p.ExpiresAt, ForcedAt: s.forcedAt,
		Level: p.Level, Login: s.login, Attributes: map[string][]string{}, Note: s.isNote,
	}
	for _, name := range p.AttributeNames() {
		r.Attributes[name] = p.Attribute(name)
	}
	return json.Marshal(r, json.Deterministic(true))
}

// UnmarshalBinary opens a record of this or any earlier release.
func (s *Session) UnmarshalBinary(data []byte) error {
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return errors.New("the session record is malformed") // err could quote it
	}
	if r.Version != 1 {
		return fmt.Errorf("the session record has version %d, which this release does not know", r.Version)
	}
	if r.Note {
		*s = Session{principal: claims.Principal{Issuer: r.Issuer}, login: r.Login, isNote: true}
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
		return fmt.Errorf("the session record: %w", err)
	}
	*s = Session{principal: p, login: r.Login, forcedAt: r.ForcedAt}
	return nil
}

// Format prints what the principal prints, and so no personal data.
func (s Session) Format(f fmt.State, verb rune) { s.principal.Format(f, verb) }
