package claims_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func built(p claims.Principal) string {
	return fmt.Sprintf("%q %q %q %q", p.Roles(), p.Scopes(), p.Account(), p.SessionID())
}

func TestBuilderReplacesOnePartOfOneCopy(t *testing.T) {
	token := testkit.Must(claims.FromJWT(jwt(testkit.JSON{"roles": `["old"]`, "scope": `"old"`}), nil))
	for _, start := range []claims.Principal{{}, token} {
		before := built(start)
		base := start.WithRoles("r").WithScopes("s").WithAccount("a").WithSessionID("i")
		names := []string{"", "x", "y"}
		results := map[string]claims.Principal{
			`["r"] ["s"] "a" "i"`:     base,
			`["x" "y"] ["s"] "a" "i"`: base.WithRoles(names...),
			`[] ["s"] "a" "i"`:        base.WithRoles(),
			`["r"] ["x" "y"] "a" "i"`: base.WithScopes(names...),
			`["r"] ["s"] "x" "i"`:     base.WithAccount("x"),
			`["r"] ["s"] "a" "x"`:     base.WithSessionID("x"),
		}
		if strings.Join(names, ",") != ",x,y" {
			t.Errorf("the caller's slice is now %q", names)
		}
		clear(names)
		for want, p := range results {
			if built(p) != want || p.Snapshot().Principal() != p {
				t.Errorf("got %s, and %s from its snapshot; want %s", built(p), built(p.Snapshot().Principal()), want)
			}
			if p.Actor != start.Actor || !bytes.Equal(p.Claim("sub"), start.Claim("sub")) {
				t.Errorf("%s has lost its actor or its claims", want)
			}
		}
		if after := built(start.Snapshot().Principal()); after != before {
			t.Errorf("the first copy changed from %s to %s", before, after)
		}
	}
}

func TestAccountAndSessionIDAreNotShown(t *testing.T) {
	p := claims.Principal{}.WithAccount("private-account").WithSessionID("private-id")
	var out bytes.Buffer
	for _, value := range []any{p, &p, p.Snapshot(), struct{ P claims.Principal }{p}} {
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]s %[1]q\n", value)
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "p", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "p", value)
		out.Write(testkit.Must(json.Marshal(value)))
	}
	if strings.Contains(out.String(), "private") {
		t.Error(out.String())
	}
}
