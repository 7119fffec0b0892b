package claims

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// The profile leaves open whether the delegation claim's slash is part of one
// name or a path, so both are read.
const (
	delegationObject = "slovensko.sk:delegation"
	delegationMember = "delegation_type"
	delegationClaim  = delegationObject + "/" + delegationMember
)

// FromJWT maps the JSON payload of an access token to a principal. It keeps no
// reference to payload.
//
// Member names match exactly, and a repeated one, at any depth, is refused.
// An optional claim that is null is absent. The error names every claim at
// fault, and holds none of their values.
//
// The claims are:
//
//	act        Actor.ID; required, and a string, not the object of RFC 8693
//	sub        Subject.ID; required
//	acr        ACR and Level; required
//	iss, exp   Issuer and ExpiresAt; package bearer requires both
//	auth_time  AuthTime, in seconds since 1970; in any other shape it is unknown, and so never recent
//	roles      an array of strings, or one string; any other shape grants nothing
//	scope      names separated by spaces, or an array; any other shape grants nothing
//
// A UUID has hyphens, may be in either letter case, and is not the nil UUID. The delegation's code,
// a number or a string such as "1", is the claim "slovensko.sk:delegation/delegation_type". It may
// also be nested, as {"slovensko.sk:delegation": {"delegation_type": 1}}. A token whose two forms
// disagree is refused.
func FromJWT(payload []byte, levels Levels) (Principal, error) {
	return JWTMapping{Levels: levels}.Principal(payload)
}

// JWTMapping is [FromJWT] for an issuer that puts scopes or roles in other claims.
type JWTMapping struct {
	Levels Levels
	// ScopeClaim and RolesClaim are paths of member names, such as {"realm_access",
	// "roles"}. They replace scope and roles, which are then not read.
	ScopeClaim, RolesClaim []string
}

// Principal maps the JSON payload of an access token, as [FromJWT] does.
func (m JWTMapping) Principal(payload []byte) (Principal, error) {
	var c claimReader
	var err error
	c.members, err = parseObject(string(payload))
	if errors.Is(err, jsontext.ErrDuplicateName) {
		c.add("a member name", "is repeated")
		// Read on, to name the claims at fault.
		c.members, err = parseObject(string(payload), jsontext.AllowDuplicateNames(true))
	}
	if err != nil {
		return Principal{}, errors.New("claims: the payload is not one well-formed JSON object in UTF-8")
	}

	both := new(struct { // in one allocation
		extensions
		snapshot
	})
	both.extensions = extensions{
		members: c.members, roles: list(c.at(m.RolesClaim, "roles")), scopes: scopes(c.at(m.ScopeClaim, "scope")), original: &both.snapshot,
	}
	p := Principal{
		Actor:     Identity{ID: c.uuid("act", c.required("act"))},
		Subject:   Identity{ID: c.uuid("sub", c.required("sub"))},
		ACR:       c.required("acr"),
		Source:    SourceJWT,
		AuthTime:  c.authTime(),
		ExpiresAt: c.expiry(),
		extra:     &both.extensions,
	}
	if c.optional(c.members, "iss", "iss") != "" {
		p.Issuer = c.required("iss")
	}
	p.Level = m.Levels.lookup(p.ACR)
	p.Delegation = classify(p.Actor.ID == p.Subject.ID, c.delegationCode())
	if err := c.err(); err != nil {
		return Principal{}, err
	}
	both.principal = p
	return p, nil
}

type claimReader struct {
	faults
	members object
}

func (c *claimReader) required(name string) string {
	raw, count := c.members.find(name)
	if !c.once(name, count) {
		return ""
	}
	value, ok := unquote(raw)
	switch {
	case !ok:
		c.add(name, "is not a string")
	case value == "":
		c.add(name, "is empty")
	}
	return value
}

// optional returns a member's JSON value, or "" if it is absent, null or repeated. A repeated
// member is also recorded as a fault, under the name label.
func (c *claimReader) optional(in object, name, label string) string {
	raw, count := in.find(name)
	if count == 0 || !c.once(label, count) || raw == "null" {
		return ""
	}
	return raw
}

func (c *claimReader) expiry() time.Time {
	raw := c.optional(c.members, "exp", "exp")
	at := numericDate(raw)
	if raw != "" && at.IsZero() {
		c.add("exp", "is not a time in seconds since 1970")
	}
	return at
}

// authTime returns the zero time if auth_time cannot be read. That fails safe, because a login at
// an unknown time never counts as recent.
func (c *claimReader) authTime() time.Time {
	return numericDate(c.optional(c.members, "auth_time", "auth_time"))
}

// numericDate reads a time of RFC 7519, section 2, or returns the zero time.
func numericDate(raw string) time.Time {
	if raw == "" { // saves allocating ParseFloat's error
		return time.Time{}
	}
	const year10000 = 253402300800
	seconds, err := strconv.ParseFloat(raw, 64)
	if err != nil || seconds < 0 || seconds >= year10000 {
		return time.Time{}
	}
	whole, fraction := math.Modf(seconds)
	return time.Unix(int64(whole), int64(fraction*1e9)).UTC()
}

// at returns the JSON value at path. If path is empty, it returns the claim named defaultClaim.
func (c *claimReader) at(path []string, defaultClaim string) string {
	if len(path) == 0 {
		raw, _ := c.members.find(defaultClaim)
		return raw
	}
	raw, _ := c.members.find(path[0])
	for _, name := range path[1:] {
		inner, _ := parseObject(raw) // anything but an object has no members
		raw, _ = inner.find(name)
	}
	return raw
}

// list reads an extension claim that is a string or an array of strings. Any
// other shape belongs to some other convention, and grants nothing.
func list(raw string) []string {
	if value, ok := unquote(raw); ok {
		return withoutEmpty([]string{value})
	}
	return withoutEmpty(parseStrings(raw))
}

func scopes(raw string) []string {
	if value, ok := unquote(raw); ok {
		return withoutEmpty(strings.Split(value, " "))
	}
	return list(raw)
}

func (c *claimReader) delegationCode() int {
	flat := c.code(c.members, delegationClaim)
	raw := c.optional(c.members, delegationObject, delegationObject)
	if raw == "" {
		return flat
	}
	inner, err := parseObject(raw, jsontext.AllowDuplicateNames(true))
	if err != nil {
		c.add(delegationObject, "is not an object")
	}
	nested := c.code(inner, delegationMember)
	if flat != noCode && nested != noCode && flat != nested {
		c.add(delegationClaim, "disagrees with its nested form")
	}
	return max(flat, nested)
}

func (c *claimReader) code(in object, name string) int {
	raw := c.optional(in, name, delegationClaim)
	if raw == "" {
		return noCode
	}
	if quoted, ok := unquote(raw); ok {
		raw = quoted
	}
	return c.number(delegationClaim, raw)
}
