package claims_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestDatesAtTheirLimits(t *testing.T) {
	for value, want := range map[string]time.Time{
		"null": {}, "0": time.Unix(0, 0), "253402300799": time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	} {
		p, err := claims.FromJWT(jwt(testkit.JSON{"auth_time": value}), nil)
		if err != nil || !p.AuthTime.Equal(want) {
			t.Errorf("auth_time %s gives %v, %v", value, p.AuthTime, err)
		}
	}
	_, err := claims.FromJWT(jwt(testkit.JSON{"exp": "253402300800"}), nil)
	testkit.WantError(t, err, "exp is not a time")
	_, err = claims.FromJWT(append([]byte(`{"auth_time":1,`), jwt(testkit.JSON{"auth_time": `"x"`})[1:]...), nil)
	testkit.WantError(t, err, "auth_time is repeated")
	testkit.WantNoText(t, err.Error(), "is not a time")
}

func TestOneOddElementVoidsAListOfGrants(t *testing.T) {
	for value, want := range map[string]bool{`["b","a"]`: true, `[1,"a"]`: false, `["b",null,"a"]`: false} {
		p := testkit.Must(claims.FromJWT(jwt(testkit.JSON{"scope": value, "roles": value}), nil))
		if p.HasScope("a") != want || p.HasRole("a") != want {
			t.Errorf("%s: scope %v, role %v", value, p.HasScope("a"), p.HasRole("a"))
		}
	}
}

func TestSpacesSeparateScopesButNotRoles(t *testing.T) {
	p := testkit.Must(claims.FromJWT(jwt(testkit.JSON{"scope": `"a  b"`, "roles": `"a b"`}), nil))
	if got, want := fmt.Sprintf("%q %q", p.Scopes(), p.Roles()), `["a" "b"] ["a b"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFlatDelegationBesideAnObjectWithoutOne(t *testing.T) {
	p, err := claims.FromJWT(jwt(testkit.JSON{flat: "2", nested: `{"other":1}`}), nil)
	if err != nil || p.Delegation != (claims.Delegation{Kind: claims.Delegated, Code: 2}) {
		t.Errorf("got %v, %v", p.Delegation, err)
	}
}

func TestUUIDOfTheRightLengthIsStillParsed(t *testing.T) {
	// The parser returns the digits before the fault, which are not the nil UUID.
	bad := actor[:35] + "x"
	_, err := claims.FromJWT(jwt(testkit.JSON{"act": testkit.Quote(bad)}), nil)
	testkit.WantError(t, err, "act is not a UUID")
	_, err = claims.FromSAML(saml(attributes{"Subject.UPVSIdentityID": {bad}}), nil)
	testkit.WantError(t, err, "Subject.UPVSIdentityID is not a UUID")
}

func TestSAMLLevelNeedNotBeANumberIfTheTableHasIt(t *testing.T) {
	gold := saml(attributes{"QAALevel": {"gold"}})
	if p, err := claims.FromSAML(gold, claims.Levels{"gold": claims.Level4}); err != nil || p.Level != claims.Level4 {
		t.Errorf("got %v, %v", p.Level, err)
	}
	_, err := claims.FromSAML(gold, nil)
	testkit.WantError(t, err, "QAALevel is not a whole number")
}

func TestWhichLevelsSatisfyLevel3(t *testing.T) {
	for level, want := range []bool{false, false, false, true, true, false} {
		if got := claims.Level(level).Satisfies(claims.Level3); got != want {
			t.Errorf("level %d: got %v", level, got)
		}
	}
}

func TestNamesOfLevelsAndDelegations(t *testing.T) {
	got := fmt.Sprint(claims.LevelUnknown, claims.Level(5), claims.Delegation{Kind: claims.Statutory}, claims.Delegation{Kind: claims.Self, Code: 2})
	if want := "unknown unknown statutory self"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSnapshotKeepsAChangeToThePrincipal(t *testing.T) {
	token := testkit.Must(claims.FromJWT(jwt(nil), nil))
	lowered := token
	lowered.Level = claims.Level1
	for _, p := range []claims.Principal{token, lowered, upvstest.Self().Principal(), {Level: claims.Level2}} {
		if got := p.Snapshot().Principal(); got != p {
			t.Errorf("got %v, want %v", got, p)
		}
	}
	if first, second := token.Snapshot(), token.Snapshot(); first != second {
		t.Error("the snapshot of an unaltered token's principal is a new copy")
	}
}
