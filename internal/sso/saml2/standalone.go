package saml2

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"
)

// Expires returns the NotOnOrAfter of the assertion's Conditions, or else the end of the IdP's
// session. It is zero if there is neither.
func (a *Assertion) Expires() time.Time {
	end, _ := timeAttr(Descend(a.Element, "Conditions"), "NotOnOrAfter") // the checks have refused a malformed time
	if !end.IsZero() {
		return end
	}
	return a.SessionEnd
}

// Reusable reports whether the assertion may be stored, and exchanged for another assertion.
// OneTimeUse forbids storing it, and a ProxyRestriction with a Count of zero forbids the exchange
// (SAML Core, sections 2.5.1.5 and 2.5.1.6).
func (a *Assertion) Reusable() bool {
	conditions := Descend(a.Element, "Conditions")
	return Descend(conditions, "OneTimeUse") == nil && !slices.ContainsFunc(children(conditions, AssertionNS, "ProxyRestriction"), func(el *etree.Element) bool {
		count := Token(el, "Count")
		further, _ := strconv.ParseInt(count, 10, 64) // a Count that is not a number is read as zero
		return count != "" && further <= 0
	})
}

// StandAlone serializes a verified assertion as a document of its own. It keeps the assertion's
// prefixes and signature, and adds the namespaces that the assertion inherits.
//
// The Response's signature does not cover namespace declarations that are unused, so anyone could
// have added those. They are left out, unless the assertion's own signature fails without them.
func (p *Party) StandAlone(a *Assertion) []byte {
	bare := detach(a.Element)
	dropUnusedDeclarations(bare)
	if Signature(bare) != nil {
		if _, err := p.Verify(bare); err != nil {
			return Serialize(a.Element)
		}
	}
	return Serialize(bare)
}

// dropUnusedDeclarations removes the unused namespace declarations from el and its descendants. It
// returns the prefixes that they use and that an ancestor must declare.
func dropUnusedDeclarations(el *etree.Element) map[string]bool {
	used := map[string]bool{el.Space: true}
	for _, child := range el.ChildElements() {
		for prefix := range dropUnusedDeclarations(child) {
			used[prefix] = true
		}
	}
	for _, a := range el.Attr {
		if a.Space == "" || isDeclaration(a) {
			continue
		}
		used[a.Space] = true
		if a.Key == "type" { // xsi:type names a type by its prefix
			prefix, _, found := strings.Cut(strings.Trim(a.Value, whiteSpace), ":")
			if !found {
				prefix = ""
			}
			used[prefix] = true
		}
	}
	el.Attr = slices.DeleteFunc(el.Attr, func(a etree.Attr) bool {
		if !isDeclaration(a) {
			return false
		}
		prefix := a.Key
		if a.Space == "" {
			prefix = ""
		}
		defer delete(used, prefix)
		return !used[prefix]
	})
	return used
}
