package gateway

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
)

// The places in an identity.
const (
	atActor = iota
	atSubject
	atDelegation
	atDelegationCode
	atLevel
	atActorName
	atSubjectName
	atSubjectType
	atSubjectICO
	atSource
	atRoles
	atScopes
	atAttributes
	atToken
	atOmitted
	atSession
	identitySize
)

// identityHeaders are all that we set. A new one goes at the end.
var identityHeaders = [identitySize]string{
	"Upvs-Actor", "Upvs-Subject", "Upvs-Delegation", "Upvs-Delegation-Code", "Upvs-Level", "Upvs-Actor-Name", "Upvs-Subject-Name",
	"Upvs-Subject-Type", "Upvs-Subject-Ico", "Upvs-Source", "Upvs-Roles", "Upvs-Scopes", "Upvs-Attributes", "Upvs-Token", "Upvs-Omitted",
	"Upvs-Session",
}

// overwrittenHeaders are those that every recipe for forward-auth has listed. A proxy with
// an early recipe would pass on a client's own copy of any other.
var overwrittenHeaders = identityHeaders[:atSession]

// identity is the values of identityHeaders, in ASCII.
type identity [identitySize]string

const (
	maxIdentity = 4080 // bytes of all lines, which stay under 4 KB
	maxName     = 600  // bytes of an escaped name
)

// identify describes an admitted request's principal to the service.
func (g *gateway) identify(r *http.Request, p *claims.Principal) (*identity, error) {
	id := &identity{
		atActor: p.Actor.ID.String(), atSubject: p.Subject.ID.String(),
		atDelegation: p.Delegation.Kind.String(), atDelegationCode: strconv.Itoa(p.Delegation.Code), atLevel: strconv.Itoa(int(p.Level)),
		atActorName: escapeName(p.Actor.Name), atSubjectName: escapeName(p.Subject.Name), atSource: string(p.Source),
		atRoles: escapeList(p.Roles()), atScopes: escapeList(p.Scopes()), atSession: p.SessionID(),
	}
	if p.Source == claims.SourceSAML {
		id[atSubjectType] = p.SubjectType().String()
		if number, suffix := p.Subject.ICO(); number != "" {
			id[atSubjectICO] = escapeName(strings.TrimSuffix(number+"_"+suffix, "_"))
		}
		attributes := url.Values{}
		for _, name := range g.file.Attributes {
			attributes[name] = p.Attribute(name)
		}
		id[atAttributes] = attributes.Encode()
	}
	if g.signer != nil {
		token, err := g.signer.token(p, g.sessionCookie(r, p), g.now())
		if err != nil {
			return nil, err
		}
		if id[atToken] = token.text; token.omitted != "" {
			id.omit(token.omitted)
		}
	}
	// A list that is cut short would look whole, so it is left out and named.
	for _, place := range []int{atRoles, atScopes, atAttributes, atToken} {
		if id[place] != "" && id.size() > maxIdentity {
			id[place] = ""
			id.omit(strings.ToLower(strings.TrimPrefix(identityHeaders[place], "Upvs-")))
		}
	}
	return id, nil
}

func (id *identity) omit(what string) { id[atOmitted] = strings.TrimSpace(id[atOmitted] + " " + what) }

func (id *identity) size() (size int) {
	for i, value := range id {
		size += len(identityHeaders[i]) + len(": \r\n") + len(value)
	}
	return size
}

// setOn sets the headers that have a value, or with all set, the empty ones too.
func (id *identity) setOn(h http.Header, all bool) {
	for i, name := range identityHeaders {
		if all || id[i] != "" {
			h[name] = id[i : i+1 : i+1]
		}
	}
}

// escape leaves neither a plus nor a space, so every way of decoding gives the same.
func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func escapeList(values []string) string {
	for i, value := range values {
		values[i] = escape(value)
	}
	return strings.Join(values, " ")
}

// escapeName ends a very long name with an ellipsis.
func escapeName(name string) string {
	escaped := escape(name)
	if len(escaped) <= maxName {
		return escaped
	}
	var short strings.Builder
	for _, r := range name {
		if short.Len() > maxName-len("%F0%9F%99%82%E2%80%A6") {
			break
		}
		short.WriteString(escape(string(r)))
	}
	return short.String() + escape("…")
}
