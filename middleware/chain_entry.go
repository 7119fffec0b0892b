package middleware

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// chainEntry is one authenticator in an Auth's chain. The entry that admitted a request is put in
// its context, so that the guards can find the Auth's settings and the kind of credential.
type chainEntry struct {
	auth          *Auth
	authenticator Authenticator // nil in the entry for anonymous requests
	parts         glue.Parts    // what the authenticator offers through package glue
}

func newChainEntry(a *Auth, authenticator Authenticator) *chainEntry {
	return &chainEntry{auth: a, authenticator: authenticator, parts: glue.Of(authenticator)}
}

func (entry *chainEntry) isSession() bool { return entry.parts.Endpoints != nil }

// certificateHeader returns the name of the header in which a proxy passes the client's
// certificate, if the authenticator reads such a header and r has it. The response then depends on
// that header.
func (entry *chainEntry) certificateHeader(r *http.Request) string {
	if t := entry.parts.Tokens; t != nil && t.CertificateHeader != "" && r.Header.Get(t.CertificateHeader) != "" {
		return t.CertificateHeader
	}
	return ""
}

type chainEntryKey struct{}

// standalone serves guards that run without an Auth, as in a handler test.
var standalone = &chainEntry{auth: &Auth{}}

// chainEntryOf returns the entry that admitted r, or standalone outside Required and Optional.
func chainEntryOf(r *http.Request) *chainEntry {
	if entry, ok := r.Context().Value(chainEntryKey{}).(*chainEntry); ok {
		return entry
	}
	return standalone
}

// withProof returns r's context. If the authenticator has just used up r's DPoP proof, the context
// records that, so that a nested Required does not take the proof for a replay.
func (entry *chainEntry) withProof(r *http.Request) context.Context {
	if entry.parts.Tokens != nil && entry.parts.Tokens.ProofAlgorithms != "" && usesDPoP(r) {
		return glue.WithProof(r.Context(), r.Header.Get("Dpop"))
	}
	return r.Context()
}

func usesDPoP(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "DPoP")
}

// admitted is the context of a request that an Auth has let in. It carries the chain entry and the
// principal in one allocation.
type admitted struct {
	context.Context
	entry     *chainEntry
	principal ctxkey.Snapshot // nil without a credential
}

func (c *admitted) Value(key any) any {
	switch key.(type) {
	case chainEntryKey:
		return c.entry
	case ctxkey.Principal:
		if c.principal != nil {
			return c.principal
		}
	}
	return c.Context.Value(key)
}

// Format keeps the principal's fields out of a printed context.
func (c *admitted) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "middleware.Auth") }
