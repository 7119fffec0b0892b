package websso_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// withAttributes puts members before the first attribute of a stored record. Their names must sort first.
func withAttributes(t *testing.T, members string) []byte {
	return bytes.Replace(recordV1(t), []byte(`"attributes":{`), []byte(`"attributes":{`+members+`,`), 1)
}

func TestAttributesOfEveryShapeSurviveARecord(t *testing.T) {
	t.Parallel()
	var many []string
	for i := range 200 {
		many = append(many, fmt.Sprintf(`"0%03d":["%d","x"]`, i, i))
	}
	for name, members := range map[string]string{
		"no value, and empty ones": `"0":[],"1":[""],"2":["","a",""]`,
		"escapes":                  `"0\"\\":["a\"b\\c\nd","ľš<&>"]`,
		"a long value":             `"0":["` + strings.Repeat("ž", 5000) + `","b"]`,
		"many":                     strings.Join(many, ","),
	} {
		var session websso.Session
		record := withAttributes(t, members)
		if err := session.UnmarshalBinary(record); err != nil || !bytes.Equal(testkit.Must(session.MarshalBinary()), record) {
			t.Errorf("%s: the record has changed: %v", name, err)
		}
	}
}

func TestARecordWithMalformedAttributesDoesNotOpen(t *testing.T) {
	t.Parallel()
	for _, members := range []string{`"0":"a"`, `"0":[1]`, `"0":[["a"]]`, `"0":{"a":"b"}`, `"0":["a"`, `"0":["a"],"0":["b"]`, "\"0\":[\"\xff\"]"} {
		testkit.WantError(t, new(websso.Session).UnmarshalBinary(withAttributes(t, members)), "it is malformed")
	}
	whole := withAttributes(t, `"0":["a"]`)
	testkit.Must(0, new(websso.Session).UnmarshalBinary(whole))
	for length := range len(whole) {
		testkit.WantError(t, new(websso.Session).UnmarshalBinary(whole[:length]), "it is malformed")
	}
}
