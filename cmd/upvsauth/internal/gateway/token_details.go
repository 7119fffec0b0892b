package gateway

import (
	"encoding/base64"
	"net/url"

	"github.com/go-json-experiment/json"
)

// tokenDetails are the claims that identity.token.full_identity adds. They say what otherwise only the
// headers say, so that a service can trust the token alone.
type tokenDetails struct {
	ActorName   string     `json:"actor_name,omitempty"`
	SubjectName string     `json:"subject_name,omitempty"`
	SubjectType string     `json:"subject_type,omitempty"`
	SubjectICO  string     `json:"subject_ico,omitempty"`
	Kind        string     `json:"delegation,omitempty"`
	Source      string     `json:"source,omitempty"`
	Attributes  url.Values `json:"attributes,omitempty"`
	Omitted     []string   `json:"omitted,omitempty"` // the claims that did not fit
}

// details returns the headers' values as plain text. It reads the headers, and not the principal, so
// that the two cannot differ.
func (id *identity) details() tokenDetails {
	plain := func(index int) string {
		text, _ := url.QueryUnescape(id[index]) // we have escaped it
		return text
	}
	attributes, _ := url.ParseQuery(id[atAttributes]) // we have encoded them
	return tokenDetails{
		ActorName: plain(atActorName), SubjectName: plain(atSubjectName), SubjectType: id[atSubjectType],
		SubjectICO: plain(atSubjectICO), Kind: id[atDelegation], Source: id[atSource], Attributes: attributes,
	}
}

// spaceForToken returns how long Upvs-Token may be, if the headers that it repeats give way to it.
func (id *identity) spaceForToken() int {
	rest := *id
	rest[atRoles] = ""
	rest[atScopes] = ""
	rest[atAttributes] = ""
	rest[atOmitted] = "token-attributes token-grants roles scopes attributes"
	return maxIdentity - rest.size()
}

// shrinkToFit removes the attributes from c, and then the roles and scopes, until its token is at most
// space bytes long. It returns their names for Upvs-Omitted.
func (s *signer) shrinkToFit(c *tokenClaims, space int) (omitted []string) {
	const addedLater = 200 // bytes of the ID, the time and the encrypted cookie
	fits := func() bool {
		payload, _ := json.Marshal(c, claimsFormat) // token reports a failure
		return s.overhead+base64.RawURLEncoding.EncodedLen(len(payload)+addedLater) <= space
	}
	if len(c.Attributes) > 0 && !fits() {
		c.Attributes = nil
		c.Omitted = append(c.Omitted, "attributes")
		omitted = append(omitted, "token-attributes")
	}
	if c.grantsSize() > 0 && !fits() {
		c.Roles = nil
		c.Scope = ""
		c.Omitted = append(c.Omitted, "roles", "scope")
		omitted = append(omitted, "token-grants")
	}
	return omitted
}
