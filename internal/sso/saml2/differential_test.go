package saml2_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

type difference struct{ reason, alteration, objection string }

// differences are where crewjam may object to what we accept. One holds only if
// the Response has had that alteration, and the objection is that one.
var differences = []difference{
	{
		"We ignore white space around a URI, an ID, a time or base64, where crewjam compares or parses the text as it stands.",
		`padded$`, `^refused`,
	},
	{
		"We allow for the difference of clocks in a message's age, as in every other time.",
		`IssueInstant moved by -(9[1-9]|1\d\d|2[0-6]\d|270)s$`, `^refused: (expired on|response IssueInstant expired)`,
	},
	{
		"We take the keys from the metadata, so a damaged KeyInfo, which the signature does not cover, changes nothing.",
		`/Signature/KeyInfo`, `^refused: cannot validate signature`,
	},
	{
		"Two attributes may have one name in two namespaces, but they do not survive crewjam's round trip through encoding/xml.",
		`AttributeValue: z:type`, `^refused: (invalid xml|.*decryption failed)`,
	},
	{
		"We keep a value that holds elements as XML, where crewjam drops the elements.",
		`AttributeValue: (given a child|split by an element)|copied into .*AttributeValue$`, `^other attributes`,
	},
	{
		"We keep a carriage return that was signed, where crewjam loses it.",
		`^a carriage return`, `^other attributes`,
	},
}

// objection returns what crewjam has against our reading of a Response, or "".
func objection(sp *saml.ServiceProvider, response []byte, ours *saml2.Assertion) string {
	theirs, err := sp.ParseXMLResponse(response, []string{"_r"}, sp.AcsURL)
	if invalid, ok := errors.AsType[*saml.InvalidResponseError](err); ok {
		err = invalid.PrivateErr
	}
	if err != nil {
		return "refused: " + err.Error()
	}
	attributes := map[string][]string{}
	for _, statement := range theirs.AttributeStatements {
		for _, a := range statement.Attributes {
			if len(a.Values) == 0 { // that is how we write down an attribute without a value
				attributes[a.Name] = append(attributes[a.Name], "")
			}
			for _, value := range a.Values {
				attributes[a.Name] = append(attributes[a.Name], value.Value)
			}
		}
	}
	switch {
	case theirs.Subject.NameID.Value != ours.Login.NameID:
		return fmt.Sprintf("another NameID: %q, not %q", theirs.Subject.NameID.Value, ours.Login.NameID)
	case !maps.EqualFunc(attributes, ours.Attributes, slices.Equal):
		return fmt.Sprintf("other attributes: %q, not %q", attributes, ours.Attributes)
	}
	return ""
}

func TestCrewjamAcceptsWhatWeAccept(t *testing.T) {
	t.Parallel()
	x := testkit.NewService(t).Answering("_r")
	us := receiver(x)
	sp := &saml.ServiceProvider{
		EntityID: us.EntityID, EncryptionKey: us.DecryptionKeys[0], AcsURL: *testkit.Must(url.Parse(x.ACS)),
		Clock: dsig.NewFakeClockAt(x.Now), RejectUnknownConditions: true, RejectSHA1Signatures: true,
	}
	testkit.Must(0, xml.Unmarshal(us.Peer.Metadata(saml2.IdP), &sp.IDPMetadata))

	count := testkit.Size(150, 1500)
	f := &forger{Rand: rand.New(rand.NewPCG(1, 2)), x: x} //nolint:gosec // the same Responses on every run
	agreed, refused, seen := 0, 0, make([]int, len(differences))
	for i := range count {
		response := f.response()
		var ours *saml2.Assertion
		root, err := saml2.ParseResponse(response)
		if err == nil {
			ours, err = us.VerifyResponse(root, "_r", x.ACS)
		}
		if err != nil {
			if refused++; len(f.steps) == 0 {
				t.Errorf("Response %d is unaltered, and we refuse it: %v", i, err)
			}
			continue
		}
		got := objection(sp, response, ours)
		if got == "" {
			agreed++
			continue
		}
		listed := slices.IndexFunc(differences, func(d difference) bool {
			return regexp.MustCompile(d.objection).MatchString(got) && slices.ContainsFunc(f.steps, regexp.MustCompile(d.alteration).MatchString)
		})
		if listed < 0 {
			t.Errorf("we accept Response %d, but crewjam: %s\n%s", i, got, strings.Join(f.steps, "\n"))
		} else {
			seen[listed]++
		}
	}
	t.Logf("%d agreed, %d refused, and the differences occurred %v times", agreed, refused, seen)
	if agreed < count/4 || refused < count/4 {
		t.Errorf("of %d, only %d are accepted by both, or only %d refused", count, agreed, refused)
	}
	for i, d := range differences {
		if seen[i] == 0 && testkit.FullSize() {
			t.Errorf("this difference never occurs: %s", d.reason)
		}
	}
}
