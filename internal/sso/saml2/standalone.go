package saml2

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"
)

// Expires returns the end of the assertion's conditions, or else of the IdP's
// session. It is zero if there is neither.
func (a *Assertion) Expires() time.Time {
	if end, _ := instant(Descend(a.Element, "Conditions"), "NotOnOrAfter"); !end.IsZero() { // the checks have read it
		return end
	}
	return a.SessionEnd
}

// Reusable reports whether the assertion may be kept, and exchanged for another.
// OneTimeUse forbids the first, and a ProxyRestriction that counts no further
// assertion the second (SAML Core, sections 2.5.1.5 and 2.5.1.6).
func (a *Assertion) Reusable() bool {
	conditions := Descend(a.Element, "Conditions")
	return Descend(conditions, "OneTimeUse") == nil && !slices.ContainsFunc(children(conditions, AssertionNS, "ProxyRestriction"), func(el *etree.Element) bool {
		count := Token(el, "Count")
		further, _ := strconv.ParseInt(count, 10, 64) // what is no number allows none
		return count != "" && further <= 0
	})
}

// StandAlone writes a verified assertion with its own prefixes and signature, and
// with the namespaces that it inherits.
//
// The Response's signature covers all of it but the declarations that no name
// uses, so those are left out, unless its own signature needs them.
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

// dropUnusedDeclarations returns the prefixes that el uses and does not declare.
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
		if used[a.Space] = true; a.Key == "type" { // xsi:type names a type by its prefix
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
