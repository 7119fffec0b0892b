package main

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest/chitest"
)

var public = []string{"GET /", "* /saml/*", "POST /saml/logout", "GET /clerk/login", "POST /clerk/login"}

func TestEveryRouteSaysWhomItAdmits(t *testing.T) {
	chitest.Check(t, newTown(t).routes(), public...)
}

type failures struct {
	testing.TB
	text string
}

func (f *failures) Errorf(format string, args ...any) { f.text += fmt.Sprintf(format+"\n", args...) }

func TestAMissingGuardIsFound(t *testing.T) {
	w, guard := newTown(t), applicant
	defer func() { applicant = guard }()
	applicant = func(next http.Handler) http.Handler { return next }

	found := &failures{TB: t}
	chitest.Check(found, w.routes(), public...)
	testkit.WantText(t, found.text, "does not say whom it admits", "GET /draft:", "POST /subjects/{subject}/draft/{filing}:", "POST /api/subjects/{subject}/draft/{filing}:")
	testkit.WantNoText(t, found.text, "/clerk")
}
