package claims_test

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// fields leaves out what a principal keeps beside its exported fields.
func fields(p claims.Principal) []any {
	return []any{p.Actor.ID, p.Actor.Sector, p.Subject.ID, p.Subject.Sector, p.Delegation, p.Level, p.ACR, p.Source, p.Issuer, p.AuthTime, p.ExpiresAt}
}

func TestNullClaimIsAbsent(t *testing.T) {
	for _, name := range []string{"iss", "exp", "auth_time", "roles", "scope", flat, nested} {
		null := testkit.Must(claims.FromJWT(jwt(testkit.JSON{name: "null"}), nil))
		absent := testkit.Must(claims.FromJWT(jwt(testkit.JSON{name: ""}), nil))
		if !reflect.DeepEqual(fields(null), fields(absent)) || len(null.Scopes()) != len(absent.Scopes()) || len(null.Roles()) > 0 {
			t.Errorf("%s: null gives %v, and no claim %v", name, fields(null), fields(absent))
		}
	}
	for want, edits := range map[claims.Delegation]testkit.JSON{
		{Kind: claims.Unspecified, Code: -1}: {flat: "null", nested: `{"delegation_type":null}`},
		{Kind: claims.Delegated, Code: 2}:    {flat: "null", nested: `{"delegation_type":2}`},
		{Kind: claims.Statutory}:             {flat: "0", nested: `{"delegation_type": null }`},
	} {
		if got := testkit.Must(claims.FromJWT(jwt(edits), nil)).Delegation; got != want {
			t.Errorf("%v gives %#v", edits, got)
		}
	}
}

func TestUnreadableAuthTimeIsUnknown(t *testing.T) {
	for value, want := range map[string]time.Time{
		"1700000000": time.Unix(1700000000, 0), "0": time.Unix(0, 0), "253402300799": time.Unix(253402300799, 0),
		`"2026-01-01T00:00:00Z"`: {}, `"1700000000"`: {}, "1700000000000": {}, "253402300800": {}, "1e999": {}, "-1": {}, "true": {}, "{}": {}, "[1]": {}, `""`: {},
	} {
		if got := testkit.Must(claims.FromJWT(jwt(testkit.JSON{"auth_time": value}), nil)).AuthTime; !got.Equal(want) {
			t.Errorf("%s gives %v", value, got)
		}
	}
}

func TestPrincipalReadsBackFromItsJSON(t *testing.T) {
	principals := []claims.Principal{{}, testkit.Must(claims.FromSAML(saml(nil), nil))}
	for _, edits := range []testkit.JSON{{flat: ""}, {flat: "0"}, {flat: "2", "auth_time": "1700000000.5"}, {"sub": testkit.Quote(actor), "acr": `"9"`}} {
		principals = append(principals, testkit.Must(claims.FromJWT(jwt(edits), nil)))
	}
	for _, p := range principals {
		back := claims.Principal{Delegation: claims.Delegation{Kind: claims.Self}}
		if err := json.Unmarshal(testkit.Must(json.Marshal(p)), &back); err != nil || !reflect.DeepEqual(fields(back), fields(p)) {
			t.Errorf("%v reads back as %v: %v", fields(p), fields(back), err)
		}
	}
	var kinds []claims.DelegationKind
	if err := json.Unmarshal([]byte(`["self",3,null]`), &kinds); err != nil || !reflect.DeepEqual(kinds, []claims.DelegationKind{claims.Self, claims.Delegated, claims.Unspecified}) {
		t.Errorf("got %v, %v", kinds, err)
	}
	testkit.WantError(t, json.Unmarshal([]byte(`["Self"]`), &kinds), "a delegation kind is self")
}
