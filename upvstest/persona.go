// Package upvstest helps to test services that use upvsauth.
//
// [As] puts a principal on a request, for a handler's test. [IdP] is a local
// identity provider that speaks the ÚPVS profile in SAML and in JWT. It logs
// anyone in as anyone, so it runs on loopback only.
package upvstest

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
)

// Persona is a made-up login. Start from a ready one and change its fields.
type Persona struct {
	Name           string // selects it at the IdP
	Actor, Subject claims.Identity
	DelegationType int
	Level          claims.Level
	Roles          []string
	Scopes         []string            // in tokens only
	Attributes     map[string][]string // further SAML attributes
}

// The birth and company numbers are impossible ones.
func identity(id, mailbox, name string) claims.Identity {
	return claims.Identity{ID: uuid.MustParse(id), Sector: "SECTOR_UPVS", Mailbox: mailbox, Name: name}
}

// Self is a citizen who acts for herself, at level 4.
func Self() Persona {
	citizen := identity("11111111-aaaa-4aaa-8aaa-111111111111", "rc://sk/0000000001_vzorova_jana", "Jana Vzorová")
	return Persona{Name: "self", Actor: citizen, Subject: citizen, Level: claims.Level4, Roles: []string{"R_MDURZ_READER", "R_MDURZ_WRITER"}}
}

// Statutory is the same citizen as a company's managing director, at level 4.
func Statutory() Persona {
	p := Self()
	p.Name, p.Subject = "statutory", identity("22222222-bbbb-4bbb-8bbb-222222222222", "ico://sk/00000002", "Príklad s.r.o.")
	return p
}

// Delegated is an accountant who acts for that company under code 1, at level 3.
func Delegated() Persona {
	p := Statutory()
	p.Name, p.Actor = "delegated", identity("33333333-cccc-4ccc-8ccc-333333333333", "rc://sk/0000000003_skusobny_peter", "Peter Skúšobný")
	p.DelegationType, p.Level, p.Roles = 1, claims.Level3, []string{"R_MDURZ_READER"}
	return p
}

// LowLevel is [Self] at level 1.
func LowLevel() Persona {
	p := Self()
	p.Name, p.Level = "low-level", claims.Level1
	return p
}

// As returns r with the persona's principal, as if it had just logged in.
func As(r *http.Request, p Persona) *http.Request {
	return r.WithContext(authctx.With(r.Context(), p.Principal()))
}

// Principal returns what a SAML login of the persona gives or, if it has
// scopes, what its token gives. It panics if the profile refuses the persona.
func (p Persona) Principal() claims.Principal {
	now := time.Now()
	principal, err := claims.FromSAML(p.attributes(), nil)
	if err == nil && len(p.Scopes) > 0 {
		principal, err = claims.FromJWT(p.payload("upvstest", "upvstest", now), nil)
	}
	if err != nil {
		panic(fmt.Sprintf("upvstest: persona %q: %v", p.Name, err))
	}
	principal.Issuer, principal.AuthTime, principal.ExpiresAt = "upvstest", now, now.Add(tokenLifetime)
	return principal
}

func (p Persona) attributes() map[string][]string {
	attributes := map[string][]string{
		"DelegationType": {strconv.Itoa(p.DelegationType)},
		"QAALevel":       {strconv.Itoa(int(p.Level))},
		"AssertionType":  {"WEBSSO"},
		"Roles":          p.Roles,
	}
	for party, identity := range map[string]claims.Identity{"Actor": p.Actor, "Subject": p.Subject} {
		attributes[party+".UPVSIdentityID"] = []string{strings.ToUpper(identity.ID.String())} // as ÚPVS often does
		attributes[party+"IDSector"] = []string{identity.Sector}
		attributes[party+"ID"] = []string{identity.Mailbox}
		attributes[party+".FormattedName"] = []string{identity.Name}
	}
	maps.Copy(attributes, p.Attributes)
	return attributes
}

const tokenLifetime = time.Hour

func (p Persona) payload(issuer, audience string, now time.Time) []byte {
	payload, _ := json.Marshal(struct { // these types always encode
		Issuer     string    `json:"iss"`
		Audience   string    `json:"aud"`
		Actor      uuid.UUID `json:"act"`
		Subject    uuid.UUID `json:"sub"`
		Delegation int       `json:"slovensko.sk:delegation/delegation_type"`
		ACR        string    `json:"acr"`
		Scope      string    `json:"scope,omitempty"`
		Roles      []string  `json:"roles,omitempty"`
		ClientID   string    `json:"client_id"`
		ID         string    `json:"jti"`
		AuthTime   int64     `json:"auth_time"`
		IssuedAt   int64     `json:"iat"`
		Expiry     int64     `json:"exp"`
	}{
		issuer, audience, p.Actor.ID, p.Subject.ID, p.DelegationType, strconv.Itoa(int(p.Level)),
		strings.Join(p.Scopes, " "), p.Roles, "upvstest", uuid.NewString(), now.Unix(), now.Unix(), now.Add(tokenLifetime).Unix(),
	})
	return payload
}
