package claims_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	actor   = "33333333-cccc-4ccc-8ccc-333333333333"
	subject = "22222222-bbbb-4bbb-8bbb-222222222222"
	nilUUID = "00000000-0000-0000-0000-000000000000"
	flat    = "slovensko.sk:delegation/delegation_type"
	nested  = "slovensko.sk:delegation"
)

type attributes = map[string][]string

func saml(edits attributes) attributes {
	all := testkit.Attributes(upvstest.Delegated())
	maps.Copy(all, edits)
	maps.DeleteFunc(all, func(_ string, values []string) bool { return values == nil })
	return all
}

func jwt(edits testkit.JSON) []byte {
	return testkit.Claims("https://issuer.example", testkit.Epoch).With(edits).Bytes()
}

var required = []string{
	"ActorIDSector", "SubjectIDSector", "ActorID", "SubjectID",
	"Actor.UPVSIdentityID", "Subject.UPVSIdentityID", "DelegationType", "QAALevel",
}

func TestSAMLMapping(t *testing.T) {
	p, err := claims.FromSAML(saml(attributes{
		"ActorID": {"\n  rc://sk/1_a_b\t"}, "QAALevel": {" 3 "}, "Subject.ICO": {"00000002"}, "Roles": {"A", "", " B "},
	}), nil)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(p.Actor.ID, p.Actor.Sector, p.Actor.Mailbox, p.Actor.Name, p.Subject.ID, p.Subject.Mailbox,
		p.Delegation, p.Level, p.ACR, p.Source, p.Roles(), p.Attribute("Subject.ICO"), p.Attribute("none") == nil)
	want := actor + " SECTOR_UPVS rc://sk/1_a_b Peter Skúšobný " + subject + " ico://sk/00000002 delegated(1) 3 3 saml [A B] [00000002] true\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if !p.HasRole("B") || p.HasRole("b") || p.HasRole("") || p.HasScope("A") || !slices.Contains(p.AttributeNames(), "Subject.ICO") {
		t.Error("roles, scopes or attribute names are wrong")
	}
}

func TestSAMLRequiredAttributes(t *testing.T) {
	for _, name := range required {
		good := saml(nil)[name][0]
		for problem, edits := range map[string]attributes{
			"is missing":  {name: nil, strings.ToLower(name): {good}},
			"is empty":    {name: {" \n"}},
			"is repeated": {name: {good, good}},
		} {
			_, err := claims.FromSAML(saml(edits), nil)
			if want := "claims: " + name + " " + problem; err == nil || err.Error() != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
	_, err := claims.FromSAML(nil, nil)
	testkit.WantError(t, err, required...)
}

func TestSAMLMalformedValues(t *testing.T) {
	for name, values := range map[string][]string{
		"Actor.UPVSIdentityID":   {"secret", nilUUID, "{" + actor + "}", "urn:uuid:" + actor, strings.ReplaceAll(actor, "-", ""), "\u00a0" + actor},
		"Subject.UPVSIdentityID": {nilUUID},
		"DelegationType":         {"-1", "+1", "1.0", "0x1", "1_0", "secret", "99999999999", "1 1"},
		"QAALevel":               {"secret", "-4", "3.0"},
	} {
		for _, value := range values {
			_, err := claims.FromSAML(saml(attributes{name: {value}}), nil)
			testkit.WantError(t, err, name+" is ")
			testkit.WantNoText(t, err.Error(), value)
		}
	}
}

func TestDelegation(t *testing.T) {
	self := attributes{"Subject.UPVSIdentityID": {actor}, "SubjectID": saml(nil)["ActorID"]}
	with := func(name, value string) attributes {
		edits := maps.Clone(self)
		edits["DelegationType"], edits[name] = []string{"0"}, []string{value}
		return edits
	}
	for name, c := range map[string]struct {
		edits attributes
		want  claims.Delegation
	}{
		"self with 0":    {with("DelegationType", "0"), claims.Delegation{Kind: claims.Self}},
		"self with 2":    {with("DelegationType", "2"), claims.Delegation{Kind: claims.Self, Code: 2}},
		"other mailbox":  {with("SubjectID", "ico://sk/1"), claims.Delegation{Kind: claims.Statutory}},
		"other sector":   {with("SubjectIDSector", "X"), claims.Delegation{Kind: claims.Statutory}},
		"other UUID":     {with("Subject.UPVSIdentityID", subject), claims.Delegation{Kind: claims.Statutory}},
		"delegated with": {attributes{"DelegationType": {"7"}}, claims.Delegation{Kind: claims.Delegated, Code: 7}},
	} {
		if got := testkit.Must(claims.FromSAML(saml(c.edits), nil)).Delegation; got != c.want {
			t.Errorf("SAML, %s: got %#v", name, got)
		}
	}
	for name, c := range map[string]struct {
		edits testkit.JSON
		want  claims.Delegation
	}{
		"self":           {testkit.JSON{"sub": testkit.Quote(strings.ToUpper(actor)), flat: ""}, claims.Delegation{Kind: claims.Self}},
		"no claim":       {testkit.JSON{flat: ""}, claims.Delegation{Kind: claims.Unspecified, Code: -1}},
		"empty object":   {testkit.JSON{flat: "", nested: `{}`}, claims.Delegation{Kind: claims.Unspecified, Code: -1}},
		"zero":           {testkit.JSON{flat: "0"}, claims.Delegation{Kind: claims.Statutory}},
		"quoted":         {testkit.JSON{flat: `"2"`}, claims.Delegation{Kind: claims.Delegated, Code: 2}},
		"nested":         {testkit.JSON{flat: "", nested: `{"delegation_type":0}`}, claims.Delegation{Kind: claims.Statutory}},
		"both, agreeing": {testkit.JSON{nested: `{"delegation_type":"1"}`}, claims.Delegation{Kind: claims.Delegated, Code: 1}},
	} {
		if got := testkit.Must(claims.FromJWT(jwt(c.edits), nil)).Delegation; got != c.want {
			t.Errorf("JWT, %s: got %#v", name, got)
		}
	}
}

func TestJWTMapping(t *testing.T) {
	p, err := claims.FromJWT(jwt(testkit.JSON{
		"auth_time": "1700000000.5", "roles": `["A","\u0042"]`, "x": `{"y":[1]}`, "ACT": testkit.Quote(subject),
	}), nil)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(p, p.Source, p.Issuer, p.AuthTime.UnixMilli(), p.ExpiresAt.Sub(testkit.Epoch), p.Roles(), p.Scopes(), string(p.Claim("x")), p.Claim("X") == nil)
	want := "actor=" + actor + " subject=" + subject + ` delegation=delegated(1) level=3 jwt https://issuer.example 1700000000500 1h0m0s [A B] [read write] {"y":[1]} true` + "\n"
	if got != want || !slices.Contains(p.ClaimNames(), "x") {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestGrantsOfOtherShapesGrantNothing(t *testing.T) {
	for value, want := range map[string]bool{
		`"a"`: true, `["a"]`: true, `{"a":true}`: false, `["a",1]`: false, `[["a"]]`: false, `"ab"`: false, `"a\tb"`: false, `null`: false,
	} {
		p := testkit.Must(claims.FromJWT(jwt(testkit.JSON{"scope": value, "roles": value}), nil))
		if p.HasScope("a") != want || p.HasRole("a") != want {
			t.Errorf("%s: scope %v, role %v", value, p.HasScope("a"), p.HasRole("a"))
		}
	}
}

func TestJWTFaults(t *testing.T) {
	plus := func(members string) []byte {
		return append(bytes.TrimSuffix(jwt(nil), []byte("}")), ","+members+"}"...)
	}
	for _, c := range []struct {
		payload []byte
		want    string
	}{
		{jwt(testkit.JSON{"act": "", "sub": "", "acr": ""}), "act is missing; sub is missing; acr is missing"},
		{jwt(testkit.JSON{"act": "", "Act": testkit.Quote(actor)}), "act is missing"},
		{jwt(testkit.JSON{"act": `{"sub":"secret"}`}), "act is not a string"},
		{jwt(testkit.JSON{"act": testkit.Quote(" " + actor)}), "act is not a UUID"},
		{jwt(testkit.JSON{"sub": testkit.Quote(nilUUID)}), "sub is the nil UUID"},
		{jwt(testkit.JSON{"sub": `null`}), "sub is not a string"},
		{jwt(testkit.JSON{"acr": `3`}), "acr is not a string"},
		{jwt(testkit.JSON{"acr": `""`}), "acr is empty"},
		{jwt(testkit.JSON{"iss": `["secret"]`}), "iss is not a string"},
		{jwt(testkit.JSON{"exp": `"1900000000"`}), "exp is not a time"},
		{jwt(testkit.JSON{"exp": `1e300`}), "exp is not a time"},
		{jwt(testkit.JSON{"exp": `-1`}), "exp is not a time"},
		{jwt(testkit.JSON{flat: `false`}), flat + " is not a whole number"},
		{jwt(testkit.JSON{flat: `-1`}), flat + " is not a whole number"},
		{jwt(testkit.JSON{flat: `0.5`}), flat + " is not a whole number"},
		{jwt(testkit.JSON{flat: `""`}), flat + " is not a whole number"},
		{jwt(testkit.JSON{nested: `{"delegation_type":0}`}), "disagrees"},
		{jwt(testkit.JSON{nested: `1`}), nested + " is not an object"},
		{plus(`"act":"secret"`), "act is repeated"},
		{plus(`"\u0061ct":"secret"`), "act is repeated"},
		{plus(`"x":{"secret":1,"secret":2}`), "a member name is repeated"},
		{plus(`"` + nested + `":{"delegation_type":1,"delegation_type":1}`), flat + " is repeated"},
		{plus("\"x\":\"\xff\""), "not one well-formed JSON object"},
		{append(jwt(nil), "{}"...), "not one well-formed JSON object"},
		{jwt(nil)[:40], "not one well-formed JSON object"},
		{[]byte(`["secret"]`), "not one well-formed JSON object"},
		{nil, "not one well-formed JSON object"},
	} {
		p, err := claims.FromJWT(c.payload, nil)
		testkit.WantError(t, err, c.want)
		testkit.WantNoText(t, err.Error(), "secret", actor)
		if p != (claims.Principal{}) {
			t.Errorf("%s: a principal came with the error", c.want)
		}
	}
	testkit.Must(claims.FromJWT(plus(`"x":1`), nil))
}

func TestLevels(t *testing.T) {
	level := func(acr string, table claims.Levels) claims.Level {
		return testkit.Must(claims.FromJWT(jwt(testkit.JSON{"acr": testkit.Quote(acr)}), table)).Level
	}
	const eidas = "http://eidas.europa.eu/LoA/"
	for acr, want := range map[string]claims.Level{
		"1": 1, "2": 2, "3": 3, "4": 4, "urn:upvs:qaalevel:1": 1, "urn:upvs:qaalevel:2": 2, "urn:upvs:qaalevel:3": 3, "urn:upvs:qaalevel:4": 4,
		eidas + "low": 2, eidas + "substantial": 3, eidas + "high": 4, "5": 0, "0": 0, eidas + "HIGH": 0,
	} {
		if got := level(acr, nil); got != want {
			t.Errorf("%s is level %v, want %v", acr, got, want)
		}
	}
	own := claims.Levels{"gold": claims.Level4, "bad": 9}
	if level("gold", own) != claims.Level4 || level("4", own) != claims.LevelUnknown || level("bad", own) != claims.LevelUnknown {
		t.Error("a table of one's own must replace the default")
	}
	claims.DefaultLevels()["1"] = claims.Level4
	if level("1", nil) != claims.Level1 || claims.LevelUnknown.Satisfies(claims.LevelUnknown) {
		t.Error("the default table changed, or an unknown level satisfies a minimum")
	}
	if p := testkit.Must(claims.FromSAML(saml(attributes{"QAALevel": {"5"}}), nil)); p.Level != claims.LevelUnknown || p.ACR != "5" {
		t.Errorf("QAALevel 5 gives %v", p)
	}
}

func TestPrincipalSharesNothing(t *testing.T) {
	input, payload := saml(attributes{"Roles": {"A"}}), jwt(nil)
	fromSAML, fromJWT := testkit.Must(claims.FromSAML(input, nil)), testkit.Must(claims.FromJWT(payload, nil))
	input["Roles"][0], fromSAML.Roles()[0], fromSAML.Attribute("Roles")[0], fromJWT.Scopes()[0] = "X", "X", "X", "X"
	clear(payload)
	clear(fromJWT.Claim("scope"))
	if !reflect.DeepEqual(fromSAML, testkit.Must(claims.FromSAML(saml(attributes{"Roles": {"A"}}), nil))) ||
		!reflect.DeepEqual(fromJWT, testkit.Must(claims.FromJWT(jwt(nil), nil))) {
		t.Error("a change reached the principal")
	}
}

func TestPrincipalPrintsNoPersonalData(t *testing.T) {
	p := upvstest.Delegated().Principal()
	holder := struct{ P []claims.Principal }{[]claims.Principal{p}}
	var outputs []string
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		outputs = append(outputs, fmt.Sprintf(verb, p), fmt.Sprintf(verb, &p), fmt.Sprintf(verb, p.Actor), fmt.Sprintf(verb, holder))
	}
	var log testkit.Log
	for _, logger := range []*slog.Logger{log.Logger(), slog.New(slog.NewJSONHandler(&log, nil))} {
		logger.Info("", "p", p, "actor", p.Actor, "holder", holder)
		outputs = append(outputs, log.Take())
	}
	for _, output := range append(outputs, string(testkit.Must(json.Marshal(p)))) {
		testkit.WantText(t, output, actor)
		testkit.WantNoText(t, output, "Peter", "rc://", "ico://", "klad")
	}
}

func TestCapturedAssertions(t *testing.T) {
	const person, company = "2de0c756-63ea-4b4e-9b38-955453a6a580", "1c4d51e4-0061-4dfb-a8d8-463f24d89940"
	for file, want := range map[string]string{
		"assertion-self.xml":      "actor=" + person + " subject=" + person + " delegation=self level=1",
		"assertion-statutory.xml": "actor=" + person + " subject=" + company + " delegation=statutory level=1",
		"assertion-delegated.xml": "actor=" + person + " subject=" + company + " delegation=delegated(1) level=1",
	} {
		assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(testkit.Capture(t, file)))))
		p := testkit.Must(assertion.Principal(nil))
		if fmt.Sprint(p) != want || p.ExpiresAt.Sub(p.AuthTime) != 20*time.Minute || !p.HasRole("R_MDURZ_READER") {
			t.Errorf("%s: got %v", file, p)
		}
	}
}
