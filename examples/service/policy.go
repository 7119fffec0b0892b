package main

import (
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	clerkRole   = "grants:clerk"
	largeAmount = 1000 // euros
)

var clerk = middleware.RequireRole(clerkRole)

// applicant admits people and companies, and those who represent them by law or under code 1.
// A clerk has no type of subject, and so cannot apply.
var applicant = func(next http.Handler) http.Handler {
	return middleware.RequireSubjectType(claims.NaturalPerson, claims.LegalPerson)(middleware.AllowDelegation(0, 1)(next))
}

// thePerson admits the applicant whom the path names. Nested guards must all admit.
func thePerson(next http.Handler) http.Handler {
	return middleware.RequireSubject("subject")(applicant(next))
}

// levelForAmount asks for a stronger login only when the draft is for a large amount.
var levelForAmount = middleware.Require(func(r *http.Request, p claims.Principal) error {
	if sessionOf(r).draft().Amount > largeAmount && !p.Level.Satisfies(claims.Level4) {
		return middleware.StepUp(claims.Level4, 0)
	}
	return nil
})
