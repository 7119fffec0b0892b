package middleware

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// origin tells the guards, through the context, which Auth let a request in and
// on whose word.
type origin struct {
	auth          *Auth
	authenticator Authenticator // nil without a credential
	parts         glue.Parts    // of that authenticator
}

func newOrigin(a *Auth, authenticator Authenticator) *origin {
	return &origin{auth: a, authenticator: authenticator, parts: glue.Of(authenticator)}
}

func (o *origin) isSession() bool { return o.parts.Endpoints != nil }

// certificateHeader names the header of r whose certificate may have decided about its token.
func (o *origin) certificateHeader(r *http.Request) string {
	if t := o.parts.Tokens; t != nil && t.CertificateHeader != "" && r.Header.Get(t.CertificateHeader) != "" {
		return t.CertificateHeader
	}
	return ""
}

type originKey struct{}

// standalone serves guards that run without an Auth, as in a handler test.
var standalone = &origin{auth: &Auth{}}

func originOf(r *http.Request) *origin {
	if o, ok := r.Context().Value(originKey{}).(*origin); ok {
		return o
	}
	return standalone
}

// withProof returns the context of a request that o has admitted. If that has used up a
// DPoP proof, the context says so.
func (o *origin) withProof(r *http.Request) context.Context {
	if o.parts.Tokens != nil && o.parts.Tokens.ProofAlgorithms != "" && usesDPoP(r) {
		return glue.WithProof(r.Context(), r.Header.Get("Dpop"))
	}
	return r.Context()
}

func usesDPoP(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "DPoP")
}

// admitted is the context of a request that an Auth has let in. It carries the origin
// and the principal in one allocation.
type admitted struct {
	context.Context
	origin    *origin
	principal ctxkey.Snapshot // nil without a credential
}

func (c *admitted) Value(key any) any {
	switch key.(type) {
	case originKey:
		return c.origin
	case ctxkey.Principal:
		if c.principal != nil {
			return c.principal
		}
	}
	return c.Context.Value(key)
}

// Format keeps the principal's fields out of a printed context.
func (c *admitted) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "middleware.Auth") }
