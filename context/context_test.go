package authctx_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func Example() {
	_, ok := authctx.From(context.Background())
	fmt.Println(ok)
	p, ok := authctx.From(authctx.With(context.Background(), claims.Principal{Level: claims.Level3}))
	fmt.Println(ok, p.Level)
	// Output:
	// false
	// true 3
}

func TestChangesReachOnlyTheirOwnContext(t *testing.T) {
	p := testkit.Must(claims.FromJWT(testkit.Claims("i", testkit.Epoch).Bytes(), nil))
	shared := authctx.With(t.Context(), p)
	changed, _ := authctx.From(shared)
	changed.Subject, changed.Level = changed.Actor, claims.Level1
	own, _ := authctx.From(authctx.With(t.Context(), changed))
	if again, _ := authctx.From(shared); again != p || own != changed || p.Snapshot().Principal().Level != claims.Level3 {
		t.Errorf("got %v and %v", again, own)
	}
}

func TestContextKeepsItsParent(t *testing.T) {
	type key struct{}
	parent, cancel := context.WithCancel(context.WithValue(t.Context(), key{}, "kept"))
	outer := authctx.With(parent, upvstest.Self().Principal())
	inner := authctx.With(outer, upvstest.Delegated().Principal())
	cancel()
	if inner.Value(key{}) != "kept" || inner.Err() == nil {
		t.Error("the parent's value or cancellation is lost")
	}
	first, _ := authctx.From(outer)
	second, _ := authctx.From(inner)
	if first.Delegation.Kind != claims.Self || second.Delegation.Kind != claims.Delegated {
		t.Errorf("got %v and %v", first, second)
	}
	testkit.WantNoText(t, fmt.Sprintf("%v %+v %#v", inner, inner, inner), "Peter", "rc://")
}
