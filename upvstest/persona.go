// Package upvstest helps to test services that use upvsauth.
//
// [As] puts a principal on a request, for a handler's test, and [Authenticator]
// takes such a request through the real router. [IdP] is a local identity provider
// that speaks the ÚPVS profile in SAML and in JWT. It logs anyone in as anyone, so
// serve it on loopback only.
package upvstest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// Persona is a made-up login. Start from a ready one and change its fields.
//
// A mailbox that begins with ico:// makes a company, one with tech:// a technical account, and any
// other a natural person. For another type, set Subject.IdentityType in Attributes.
type Persona struct {
	Name           string // selects it at the IdP
	Actor, Subject claims.Identity
	DelegationType int
	Level          claims.Level
	Roles          []string
	Scopes         []string            // in tokens only
	Attributes     map[string][]string // SAML attributes to add or to replace
	Account        string              // for [As] and [AsToken]; in a login at the IdP, OnLogin sets it
}

// identity returns a made-up identity. The personas' birth numbers and company numbers are invalid
// on purpose, so that they cannot belong to anyone.
func identity(id, mailbox, name string) claims.Identity {
	return claims.Identity{ID: uuid.MustParse(id), Sector: "SECTOR_UPVS", Mailbox: mailbox, Name: name}
}

// Self is a citizen who acts for herself, at level 4.
func Self() Persona {
	citizen := identity("11111111-aaaa-4aaa-8aaa-111111111111", "rc://sk/0000000001_vzorova_jana", "Jana Vzorová")
	return Persona{Name: "self", Actor: citizen, Subject: citizen, Level: claims.Level4, Roles: []string{"R_MDURZ_READER", "R_MDURZ_WRITER"}}
}

// Statutory is the same citizen as a company's managing director, at level 4.
//
// The company's number is 00000002.
func Statutory() Persona {
	p := Self()
	p.Name = "statutory"
	p.Subject = identity("22222222-bbbb-4bbb-8bbb-222222222222", "ico://sk/00000002", "Príklad s.r.o.")
	return p
}

// Delegated is an accountant who acts for the company of [Statutory] with DelegationType 1, at
// level 3.
func Delegated() Persona {
	p := Statutory()
	p.Name = "delegated"
	p.Actor = identity("33333333-cccc-4ccc-8ccc-333333333333", "rc://sk/0000000003_skusobny_peter", "Peter Skúšobný")
	p.DelegationType = 1
	p.Level = claims.Level3
	p.Roles = []string{"R_MDURZ_READER"}
	return p
}

// LowLevel is [Self] at level 1.
func LowLevel() Persona {
	p := Self()
	p.Name = "low-level"
	p.Level = claims.Level1
	return p
}

// Authority is a clerk who acts for a unit of a town's office with DelegationType 1, at level 4.
//
// The office's number is 00000006, and the unit's is 90001.
func Authority() Persona {
	return Persona{
		Name:    "authority",
		Actor:   identity("55555555-eeee-4eee-8eee-555555555555", "rc://sk/0000000005_ukazkova_eva", "Eva Ukážková"),
		Subject: identity("66666666-ffff-4fff-8fff-666666666666", "ico://sk/00000006_90001", "Obec Vzorovce"),

		DelegationType: 1, Level: claims.Level4, Roles: []string{"R_IAM_OVM", "R_MDURZ_READER", "R_MDURZ_WRITER"},
		Attributes: map[string][]string{"Subject.IdentityType": {strconv.Itoa(int(claims.PublicAuthority))}},
	}
}

// Technical is the company's own software, which acts for it with DelegationType 1, at level 3.
func Technical() Persona {
	p := Delegated()
	p.Name = "technical"
	p.Actor = identity("77777777-abab-4bab-8bab-777777777777", "tech://T0000000007", "T0000000007")
	p.Roles = []string{"R_IAM_PO"}
	return p
}

// OtherCitizen is a second citizen who acts for himself, at level 4. He has nothing to do with
// the other personas, so he can play the next person at a shared computer.
func OtherCitizen() Persona {
	p := Self()
	p.Name = "other-citizen"
	p.Actor = identity("88888888-cdcd-4dcd-8dcd-888888888888", "rc://sk/0000000008_modelovy_martin", "Martin Modelový")
	p.Subject = p.Actor
	return p
}

// Foreigner is a citizen of another EU country who acts for herself, at level 3. She has no birth
// number, and Actor.PCO is empty. We have seen no such login, so her mailbox has the form of those in
// slovensko-sk-api's samples: her country, and a long hexadecimal number.
func Foreigner() Persona {
	p := Self()
	p.Name = "foreigner"
	p.Actor = identity("99999999-dede-4ede-8ede-999999999999", "rc://DE/"+strings.Repeat("00000A09", 8)+"_musterfrau_erika", "Erika Musterfrau")
	p.Subject = p.Actor
	p.Level = claims.Level3
	return p
}

// SoleTrader is the citizen of [OtherCitizen], who acts for his own trade with DelegationType 0, at
// level 4. ÚPVS gives a trade an identity of its own, as a legal person. So he does not act for
// himself, and ForbidDelegation refuses him.
//
// The trade's number is 00000010.
func SoleTrader() Persona {
	p := OtherCitizen()
	p.Name = "sole-trader"
	p.Subject = identity("aaaaaaaa-efef-4fef-8fef-aaaaaaaaaaaa", "ico://sk/00000010", "Martin Modelový - STOLÁRSTVO")
	p.Roles = []string{"R_IAM_SZCO", "R_MDURZ_READER", "R_MDURZ_WRITER"}
	return p
}

// Partial is an assistant who acts for the company of [Statutory] with DelegationType 2, at level 3.
// navody.digital treats that code as partial representation.
func Partial() Persona {
	p := Delegated()
	p.Name = "partial"
	p.Actor = identity("bbbbbbbb-fafa-4afa-8afa-bbbbbbbbbbbb", "rc://sk/0000000011_pokusna_zuzana", "Zuzana Pokusná")
	p.DelegationType = 2
	return p
}

// Unit is the director of [Statutory], who acts for an organisational unit of her company with
// DelegationType 0, at level 4. The unit has its own UUID, and the company's number with the suffix 10001.
func Unit() Persona {
	p := Statutory()
	p.Name = "unit"
	p.Subject = identity("cccccccc-acac-4cac-8cac-cccccccccccc", "ico://sk/00000002_10001", "Príklad s.r.o., pobočka Žilina")
	return p
}

// Personas returns all the ready personas, in the order in which the IdP offers them.
func Personas() []Persona {
	return []Persona{
		Self(), Statutory(), Delegated(), LowLevel(), Authority(), Technical(), OtherCitizen(),
		Foreigner(), SoleTrader(), Partial(), Unit(),
	}
}

// Principal returns the principal that the persona's SAML login gives or, if the persona has
// scopes, the one that its token gives. It panics if the persona's values are not valid in the ÚPVS
// profile.
func (p Persona) Principal() claims.Principal { return p.principal(len(p.Scopes) > 0) }

func (p Persona) principal(ofToken bool) claims.Principal {
	now := time.Now()
	principal, err := claims.FromSAML(p.attributes(), nil)
	if err == nil && ofToken {
		principal, err = claims.FromJWT(p.payload("upvstest", "upvstest", "", now, nil), nil)
	}
	if err != nil {
		panic(fmt.Sprintf("upvstest: persona %q: %v", p.Name, err))
	}
	principal.Issuer = "upvstest"
	principal.AuthTime = now
	principal.ExpiresAt = now.Add(tokenLifetime)
	return principal.WithAccount(p.Account)
}

const tokenLifetime = time.Hour

// payload returns the JSON claims of the persona's access token or, if client is not empty, of that
// client's own token.
func (p Persona) payload(issuer, audience, client string, now time.Time, bound *accesstoken.Confirmation) []byte {
	type person struct {
		Actor      uuid.UUID `json:"act"`
		Delegation int       `json:"slovensko.sk:delegation/delegation_type"`
		ACR        string    `json:"acr"`
		AuthTime   int64     `json:"auth_time"`
	}
	var login *person
	if client == "" {
		login = &person{p.Actor.ID, p.DelegationType, strconv.Itoa(int(p.Level)), now.Unix()}
	}
	payload, _ := json.Marshal(struct { // these types always encode
		Issuer   string `json:"iss"`
		Audience string `json:"aud"`
		Subject  string `json:"sub"`
		*person
		Scope    string   `json:"scope,omitempty"`
		Roles    []string `json:"roles,omitempty"`
		ClientID string   `json:"client_id"`
		ID       string   `json:"jti"`
		IssuedAt int64    `json:"iat"`
		Expiry   int64    `json:"exp"`

		Bound *accesstoken.Confirmation `json:"cnf,omitempty"`
	}{
		issuer, audience, cmp.Or(client, p.Subject.ID.String()), login,
		strings.Join(p.Scopes, " "), p.Roles, cmp.Or(client, "upvstest"), uuid.NewString(), now.Unix(), now.Add(tokenLifetime).Unix(), bound,
	})
	return payload
}
