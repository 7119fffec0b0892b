package claims_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestAttributesComeBackAsTheyWentIn(t *testing.T) {
	random := rand.New(rand.NewPCG(12, 1)) //nolint:gosec // seeded on purpose
	pieces := []string{"", "a", "\x00", "\x04\x00\x00\x00", "ž", "\xff", "x y", strings.Repeat("b", 70_000)}
	text := func() string { return pieces[random.IntN(len(pieces))] + pieces[random.IntN(len(pieces)-1)] }
	for range 200 {
		attributes := testkit.Attributes(upvstest.Self())
		for range random.IntN(8) {
			var values []string
			for range random.IntN(4) {
				values = append(values, text())
			}
			attributes[text()] = values
		}
		p := testkit.Must(claims.FromSAML(attributes, nil))
		if !slices.Equal(p.AttributeNames(), slices.Sorted(maps.Keys(attributes))) {
			t.Fatalf("the names are %.20q", p.AttributeNames())
		}
		for name, values := range attributes {
			if got := p.Attribute(name); !slices.Equal(got, values) || p.Attribute(name+"?") != nil {
				t.Fatalf("%.20q is %.20q, not %.20q", name, got, values)
			}
		}
	}
}
