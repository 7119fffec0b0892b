package gateway

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
)

// Indexes into identity and identityHeaders.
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

// identityHeaders are the headers that describe the principal to the service. Add a new one at the
// end, so that overwrittenHeaders stays the same.
var identityHeaders = [identitySize]string{
	"Upvs-Actor", "Upvs-Subject", "Upvs-Delegation", "Upvs-Delegation-Code", "Upvs-Level", "Upvs-Actor-Name", "Upvs-Subject-Name",
	"Upvs-Subject-Type", "Upvs-Subject-Ico", "Upvs-Source", "Upvs-Roles", "Upvs-Scopes", "Upvs-Attributes", "Upvs-Token", "Upvs-Omitted",
	"Upvs-Session",
}

// overwrittenHeaders are the identity headers that every version of our forward-auth proxy
// configurations overwrites. A proxy with an early version would pass on a client's forged copy of any
// other.
var overwrittenHeaders = identityHeaders[:atSession]

// identity is the values of identityHeaders, in ASCII.
type identity [identitySize]string

const (
	maxIdentity = 4080 // bytes of all identity header lines together, to stay under 4 KB
	maxName     = 600  // bytes of an escaped name
)

// identityOf returns the values of the identity headers for the principal of an authorized request.
func (g *gateway) identityOf(r *http.Request, p *claims.Principal) (*identity, error) {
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
		token, err := g.signer.token(p, id, g.sessionCookie(r, p), g.now())
		if err != nil {
			return nil, err
		}
		id[atToken] = token.text
		if token.omitted != "" {
			id.omit(token.omitted)
		}
	}
	// While the headers are too large, drop whole values and name them in Upvs-Omitted. A truncated
	// list would look complete.
	for _, index := range []int{atRoles, atScopes, atAttributes, atToken} {
		if id[index] != "" && id.size() > maxIdentity {
			id[index] = ""
			id.omit(strings.ToLower(strings.TrimPrefix(identityHeaders[index], "Upvs-")))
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

// setOn sets the identity headers in h. It skips the empty ones unless includeEmpty is true.
func (id *identity) setOn(h http.Header, includeEmpty bool) {
	for i, name := range identityHeaders {
		if includeEmpty || id[i] != "" {
			h[name] = id[i : i+1 : i+1]
		}
	}
}

// escape percent-encodes text. The result has no plus and no space, so path decoding and query
// decoding give the same text.
func escape(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func escapeList(values []string) string {
	for i, value := range values {
		values[i] = escape(value)
	}
	return strings.Join(values, " ")
}

// escapeName escapes a name. If the result exceeds maxName, it is truncated and ends with an ellipsis.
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
