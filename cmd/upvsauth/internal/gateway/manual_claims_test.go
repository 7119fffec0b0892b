package gateway

import (
	"reflect"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// No single token has every claim, so this test reads the types.
func TestManualListsTheClaimsOfTheSignedToken(t *testing.T) {
	t.Parallel()
	section := testkit.Manual(t, "docs/reference/headers.md").Section("The signed token")
	for i, claims := range []reflect.Type{reflect.TypeFor[tokenClaims](), reflect.TypeFor[tokenDetails]()} {
		var names []string
		for field := range claims.Fields() {
			if !field.Anonymous {
				name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
				names = append(names, name)
			}
		}
		testkit.WantDocumented(t, section.Table(i).CodeSpans(0), names)
	}
}
