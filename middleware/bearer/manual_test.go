package bearer_test

import (
	"fmt"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// A claim is required if a token without it is refused, and optional if the principal only changes.
func TestManualListsTheClaimsThatMakeThePrincipal(t *testing.T) {
	t.Parallel()
	var documented, actual []string
	for _, row := range testkit.Manual(t, "docs/reference/principal.md").Section("Claims of a bearer token").Table(0) {
		for _, name := range testkit.CodeSpans(row[0]) {
			documented = append(documented, name+", required: "+row[1])
		}
	}
	// The audience is checked, but it is no part of the principal, so the table need not have it.
	documented = append(documented, "aud, required: Yes")

	r := newRig(t)
	all := r.claims(edits{"auth_time": testkit.Unix(r.clock.Now()), "roles": `["clerk"]`})
	describe := func(token testkit.JSON) (string, error) {
		p, err := r.Authenticate(request(t.Context(), "Bearer "+r.key.Sign(token)))
		return fmt.Sprint(p, p.AuthTime, p.Roles(), p.Scopes()), err
	}
	whole := testkit.Must(describe(all))
	for name := range all {
		switch without, err := describe(all.With(edits{name: ""})); {
		case err != nil:
			actual = append(actual, name+", required: Yes")
		case without != whole:
			actual = append(actual, name+", required: No")
		}
	}
	testkit.WantDocumented(t, documented, actual)
}
