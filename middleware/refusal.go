package middleware

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Code tells a client why it was refused. Codes never change.
type Code string

// The codes. docs/reference/errors.md gives the status and the remedy of each.
const (
	CodeUnauthenticated            Code = "unauthenticated"
	CodeInvalidToken               Code = "invalid_token"
	CodeInvalidProof               Code = "invalid_dpop_proof"
	CodeUseProofNonce              Code = "use_dpop_nonce"
	CodeInsufficientAuthentication Code = "insufficient_user_authentication"
	CodeInsufficientScope          Code = "insufficient_scope"
	CodeDelegationNotAllowed       Code = "delegation_not_allowed"
	CodeSubjectMismatch            Code = "subject_mismatch"
	CodeSubjectType                Code = "subject_type_not_allowed"
	CodeMissingRole                Code = "missing_role"
	CodeForbidden                  Code = "forbidden"
	CodeCrossOrigin                Code = "cross_origin_request"
	CodeUnavailable                Code = "unavailable"
	CodeTooLarge                   Code = "request_too_large"
	CodeMethodNotAllowed           Code = "method_not_allowed"
	CodeLoginInvalid               Code = "login_invalid"
	CodeLoginExpired               Code = "login_expired"
	CodeLoginRefused               Code = "login_refused"
	CodeLogoutInvalid              Code = "logout_invalid"
	CodeLogoutPartial              Code = "logout_partial"
	CodeLogoutUnconfirmed          Code = "logout_unconfirmed"
)

// Refusal is the answer to a request that does not go on. A pointer to one is
// an error, so an [Authenticator] or a [Require] rule can choose its code.
//
// A session that is refused for its delegation, its subject, its subject's type or a missing role
// gets a SwitchURL, which scripts find as switch_url in the JSON.
type Refusal struct {
	Code   Code
	Status int    // zero selects the code's usual status
	Detail string // for the client: the identity provider's status, if any

	// Title and Text replace the page's heading and advice, and the detail of the
	// JSON. They are plain text for the client, in the language of [Language].
	Title, Text string

	LoginURL  string // where a browser can log in, if that may help
	SwitchURL string // where a POST logs out and in again, if another subject may help
	BackURL   string // the service's home page, if it has a browser login

	Cause error // for the operator: never send it to the client

	need              glue.Need // the level and the age that a new login must have
	issuer            string    // the token's issuer, whose level table gives the challenge's acr_values
	scope             string    // for the challenge of insufficient_scope
	subjectUnreadable bool      // the guard could not read the subject from the request, so no switch would help

	// These select the text of the page.
	asked    glue.Need    // what was required of the refused request or login
	level    claims.Level // the level that it had
	endpoint string       // the name of the check, if one of the login endpoints has refused
}

func (r *Refusal) Error() string {
	if r.Cause == nil {
		return string(r.Code)
	}
	return string(r.Code) + ": " + r.Cause.Error()
}

// Unwrap returns the cause.
func (r *Refusal) Unwrap() error { return r.Cause }

// asRefusal turns err into a Refusal with its code and status filled in. fallback is the code if
// err chooses none. The result is always a copy, so a rule may return the same *Refusal for every
// request.
func asRefusal(err error, fallback Code) *Refusal {
	refusal := Refusal{Code: fallback, Cause: err}
	if given, ok := errors.AsType[*Refusal](err); given != nil {
		refusal = *given
	} else if ok {
		refusal.Cause = errors.New("a nil *Refusal was returned as an error")
	} else if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge && fallback == CodeForbidden {
		refusal.Code = CodeTooLarge
	}
	if refusal.Code == "" {
		refusal.Code = fallback
	}
	refusal.Status = refusal.status()
	return &refusal
}

func (r *Refusal) message() message {
	if r.subjectUnreadable && r.Code != CodeTooLarge {
		return unreadableForm
	}
	return messageFor(r.Code)
}

func (r *Refusal) status() int {
	if r.Status >= http.StatusBadRequest && r.Status < 600 {
		return r.Status
	}
	return messageFor(r.Code).status
}

func unauthenticated() *Refusal {
	return &Refusal{Code: CodeUnauthenticated, Cause: ErrNoCredential}
}
