package main

import (
	"errors"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	clerkRole       = "grants:clerk"
	limitWithoutEID = 1000 // euros, for all of a subject's applications together
)

// applicant admits people and companies, and those who represent them by law or under code 1.
// Nested guards must all admit.
var applicant = func(next http.Handler) http.Handler {
	return middleware.RequireSubjectType(claims.NaturalPerson, claims.LegalPerson)(middleware.AllowDelegation(0, 1)(next))
}

// sameActor refuses a form that another person opened. RequireSubject cannot tell, because two
// people can act for one company.
var sameActor = middleware.Require(func(r *http.Request, p claims.Principal) error {
	if err := r.ParseForm(); err != nil {
		return err // a form over the limit gets 413
	}
	if r.PostForm.Get("actor") == p.Actor.ID.String() {
		return nil
	}
	l := languageOf(r)
	return &middleware.Refusal{
		Code:  middleware.CodeForbidden,
		Title: l.Say("This form was opened by someone else", "Tento formulár otvorila iná osoba"),
		Text:  l.Say("Go back to the service, and open your own application.", "Vráťte sa na úvodnú stránku a otvorte si vlastnú žiadosť."),
		Cause: errors.New("the form names another actor"),
	}
})

// needsEID reports whether filing the form takes a stronger login than p has. It is not a guard,
// because the total could change between a guard and the write.
func needsEID(p claims.Principal, a account, form application) bool {
	total := form.Euros()
	for _, filed := range a.Filed {
		total += filed.Euros()
	}
	return total > limitWithoutEID && !p.Level.Satisfies(claims.Level4)
}
