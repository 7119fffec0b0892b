package claims_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// FuzzFromJWT checks all that a guard reads of an accepted payload against encoding/json.
func FuzzFromJWT(f *testing.F) {
	for _, edits := range []testkit.JSON{
		nil, {nested: `{"delegation_type":"1"}`, "roles": `["a\n"]`, "auth_time": "1e9"},
		{flat: "null", nested: "null", "auth_time": `"1"`}, {"sub": testkit.Quote(actor)},
	} {
		testkit.Must(claims.FromJWT(jwt(edits), nil))
		f.Add(jwt(edits))
	}
	f.Add([]byte(`{"act":1,"act":[`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		p, err := claims.FromJWT(payload, nil)
		if err != nil {
			return
		}
		var members, inner map[string]json.RawMessage
		if json.Unmarshal(payload, &members) != nil || len(members) != len(p.ClaimNames()) {
			t.Fatalf("the parsers disagree on %q", payload)
		}
		for name, value := range members {
			if !bytes.Equal(p.Claim(name), value) {
				t.Fatalf("the parsers disagree on %q in %q", name, payload)
			}
		}
		text := func(name string) (value string) {
			_ = json.Unmarshal(members[name], &value)
			return value
		}
		if !strings.EqualFold(text("act"), p.Actor.ID.String()) || !strings.EqualFold(text("sub"), p.Subject.ID.String()) ||
			text("iss") != p.Issuer || text("acr") != p.ACR || claims.DefaultLevels()[p.ACR] != p.Level {
			t.Fatalf("%q gave %v", payload, p)
		}
		for name, at := range map[string]int64{"exp": p.ExpiresAt.Unix(), "auth_time": p.AuthTime.Unix()} {
			var seconds *float64
			if at >= 0 && (json.Unmarshal(members[name], &seconds) != nil || seconds == nil || int64(*seconds) != at) {
				t.Fatalf("%q gave the %s %d", payload, name, at)
			}
		}
		_ = json.Unmarshal(members[nested], &inner)
		code := -1
		for _, raw := range []json.RawMessage{members[flat], inner["delegation_type"]} {
			var quoted string
			if raw != nil && string(raw) != "null" {
				_ = json.Unmarshal(raw, &quoted)
				if code, err = strconv.Atoi(cmp.Or(quoted, string(raw))); err != nil || code < 0 || code != p.Delegation.Code {
					t.Fatalf("%q gave %#v", payload, p.Delegation)
				}
			}
		}
		if want := kindOf(p.Actor.ID == p.Subject.ID, code); p.Delegation.Kind != want {
			t.Fatalf("%q gave %v, want %v", payload, p.Delegation, want)
		}
	})
}

func kindOf(self bool, code int) claims.DelegationKind {
	if self {
		return claims.Self
	}
	return [...]claims.DelegationKind{claims.Unspecified, claims.Statutory, claims.Delegated}[min(code, 1)+1]
}

func FuzzFromSAML(f *testing.F) {
	f.Add(actor, subject, "1", "3")
	f.Add(" "+actor, strings.ToUpper(actor), "0", "5")
	f.Add(actor, subject, "-1", "x")
	f.Fuzz(func(t *testing.T, act, sub, code, level string) {
		p, err := claims.FromSAML(saml(attributes{
			"Actor.UPVSIdentityID": {act}, "Subject.UPVSIdentityID": {sub}, "DelegationType": {code}, "QAALevel": {level},
		}), nil)
		if err != nil {
			return
		}
		trim := strings.TrimSpace
		number, err := strconv.Atoi(trim(code))
		// The mailboxes differ, so this is never Self.
		if err != nil || number < 0 || p.Delegation != (claims.Delegation{Kind: kindOf(false, number), Code: number}) ||
			!strings.EqualFold(trim(act), p.Actor.ID.String()) || !strings.EqualFold(trim(sub), p.Subject.ID.String()) ||
			p.Level != claims.DefaultLevels()[trim(level)] {
			t.Fatalf("%q %q %q %q gave %v", act, sub, code, level, p)
		}
	})
}
