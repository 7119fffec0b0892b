package main

import (
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestInspectToleratesWhatTheLibraryDoes(t *testing.T) {
	testkit.WantText(t, tool(t, 0, token(testkit.JSON{"nbf": "null", "cnf": "null", "auth_time": `"2026-01-01"`}), "inspect"),
		"no departure found", "never counts as recent")
	if got := departures(t, token(testkit.JSON{"iss": "null", "aud": "null", "act": ""})); got != "act is missing | iss is missing | the token has no aud" {
		t.Errorf("got %s", got)
	}
	if got := departures(t, token(testkit.JSON{"exp": `"x"`})); got != "exp is not a time in seconds since 1970" {
		t.Errorf("got %s", got)
	}
	secret := testkit.WriteFile(t, t.TempDir()+"/jwks.json", []byte(`{"keys":[{"kty":"oct","k":"AA"}]}`))
	testkit.WantText(t, tool(t, 2, token(nil), "inspect", "--jwks", secret), "no usable key", "key 1 is not a public key")
}
