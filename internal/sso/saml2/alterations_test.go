package saml2_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// forger makes Responses, valid and altered. Its seed decides all but their IDs.
type forger struct {
	*rand.Rand
	x     *testkit.Exchange
	steps []string // what it did to the latest
}

func pick[T any](f *forger, from ...T) T { return from[f.IntN(len(from))] }

// response alters one before the assertion is signed, before the Response is, or after both.
func (f *forger) response() []byte {
	f.steps = nil
	assertion := f.x.Assertion(f.x.Login, map[string][]string{
		"QAALevel": {pick(f, "1", "4")},
		"Name":     {pick(f, "Ján Vzorový", "", " a\tb\n", `<&>"']]>`)},
		"Roles":    []string{"a", "b", "a"}[:f.IntN(4)],
	})
	if f.IntN(50) == 0 {
		assertion.FindElement(".//AttributeValue").SetText("a\r\nb")
		f.steps = append(f.steps, "a carriage return")
	}
	if f.IntN(8) == 0 {
		encryptInPlace(assertion.FindElement(".//NameID"), "EncryptedID")
	}
	if f.IntN(8) == 0 {
		encryptInPlace(assertion.FindElement(".//Attribute"), "EncryptedAttribute")
	}
	f.alter(assertion, "in the assertion", pick(f, 0, 1, 1, 1, 2))
	if f.IntN(2) == 0 {
		f.x.Signed(assertion)
	}
	if f.IntN(5) == 0 {
		assertion = encrypted(assertion, "EncryptedAssertion")
	}
	response := f.x.Response(saml2.Success, assertion)
	f.alter(response, "before signing", pick(f, 0, 0, 1))
	f.alter(f.x.Signed(response), "after signing", pick(f, 0, 0, 0, 1))
	return saml2.Serialize(response)
}

func (f *forger) alter(root *etree.Element, when string, count int) {
	for range count {
		all := append(root.FindElements(".//*"), root)
		el, other := pick(f, all...), pick(f, all...)
		step := when + ", " + el.GetPath() + ": "
		attributes := slices.DeleteFunc(slices.Clone(el.Attr), func(a etree.Attr) bool { return strings.HasPrefix(a.FullKey(), "xmlns") })
		switch {
		case len(attributes) > 0 && (el == root || f.IntN(2) == 0):
			step += f.alterAttribute(el, pick(f, attributes...))
		case el != root && el.Text() != "" && f.IntN(2) == 0:
			step += f.alterText(el)
		case el != root:
			step += f.alterElement(el, other)
		}
		f.steps = append(f.steps, step)
	}
}

// near returns a value that could be mistaken for this one, and how it was made.
func (f *forger) near(value string) (other, how string) {
	if at, err := time.Parse(time.RFC3339, value); err == nil && f.IntN(4) > 0 {
		// These lie on the limits of a period and of an age, or a second away.
		seconds := pick(f, 0, 180, -180, -90, -270, -1380) + pick(f, -1, 0, 1)
		at = at.Add(time.Duration(seconds) * time.Second)
		other = pick(f, at.Format(time.RFC3339), at.In(time.FixedZone("", 7200)).Format(time.RFC3339), at.Format("2006-01-02T15:04:05.000"))
		return other, fmt.Sprintf("moved by %ds", seconds)
	}
	i := f.IntN(6)
	return []string{"", "other", value + "/", strings.ToUpper(value), " " + value + "\n", "\u00a0" + value}[i],
		[]string{"emptied", "replaced", "lengthened", "in capitals", "padded", "after a no-break space"}[i]
}

func (f *forger) alterAttribute(el *etree.Element, a etree.Attr) string {
	value, how := f.near(a.Value)
	switch f.IntN(6) {
	case 0:
		el.RemoveAttr(a.FullKey())
		return a.Key + " removed"
	case 1:
		el.CreateAttr("xmlns:z", "urn:other")
		el.CreateAttr("z:"+a.Key, value)
		return "z:" + a.Key + " added"
	}
	el.CreateAttr(a.FullKey(), value)
	return a.Key + " " + how
}

func (f *forger) alterText(el *etree.Element) string {
	switch f.IntN(6) {
	case 0:
		el.CreateComment("c")
		el.CreateText("x")
		return "split by a comment"
	case 1:
		el.CreateElement("saml:Other")
		el.CreateText("x")
		return "split by an element"
	}
	text, how := f.near(el.Text())
	el.SetText(text)
	return how
}

func (f *forger) alterElement(el, other *etree.Element) string {
	parent := el.Parent()
	switch f.IntN(8) {
	case 0:
		parent.RemoveChild(el)
		return "removed"
	case 1:
		parent.RemoveChild(el)
		parent.InsertChildAt(0, el)
		return "put first"
	case 2:
		other.AddChild(testkit.Must(saml2.Parse(saml2.Serialize(el))))
		return "copied into " + other.GetPath()
	case 3:
		el.CreateElement("saml:" + pick(f, "OneTimeUse", "ProxyRestriction", "Condition", "Advice", "BaseID", "NameID"))
		return "given a child"
	case 4:
		el.Space = "z"
		el.CreateAttr("xmlns:z", "urn:other")
		return "put in another namespace"
	case 5:
		double(el)
		el.Space = "z"
		el.CreateAttr("xmlns:z", "urn:other")
		return "doubled in another namespace"
	case 6:
		double(el)
		f.alter(el, "in the first of two", 1)
		return "doubled"
	}
	double(el)
	return "doubled"
}
