package saml2

import (
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// Is reports whether el has the name, whatever its prefix.
func Is(el *etree.Element, namespace, tag string) bool {
	return el.Tag == tag && el.NamespaceURI() == namespace
}

// children returns the child elements with the name. el may be nil.
func children(el *etree.Element, namespace, tag string) []*etree.Element {
	if el == nil {
		return nil
	}
	return slices.DeleteFunc(el.ChildElements(), func(child *etree.Element) bool { return !Is(child, namespace, tag) })
}

// Child returns the first child element with the name, or nil. el may be nil.
func Child(el *etree.Element, namespace, tag string) *etree.Element {
	if found := children(el, namespace, tag); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Attr returns the value of the attribute that has this name and no namespace prefix. etree's own
// look-up would match any prefix. el may be nil.
func Attr(el *etree.Element, name string) string {
	if el != nil {
		for _, a := range el.Attr {
			if a.Space == "" && a.Key == name {
				return a.Value
			}
		}
	}
	return ""
}

// Descend follows child elements of the assertion namespace. el may be nil.
func Descend(el *etree.Element, tags ...string) *etree.Element {
	for _, tag := range tags {
		el = Child(el, AssertionNS, tag)
	}
	return el
}

const whiteSpace = " \t\r\n"

// Token returns an attribute that is a URI, an ID or a time, without the white
// space that the schema ignores around those.
func Token(el *etree.Element, name string) string { return strings.Trim(Attr(el, name), whiteSpace) }

// TokenText returns el's text without the white space around it. el may be nil.
func TokenText(el *etree.Element) string {
	if el == nil {
		return ""
	}
	return strings.Trim(el.Text(), whiteSpace)
}

var whiteSpaceRemover = strings.NewReplacer(" ", "", "\t", "", "\r", "", "\n", "")

// compact drops the white space from the base64 in el, which may be nil.
func compact(el *etree.Element) {
	if el != nil {
		el.SetText(whiteSpaceRemover.Replace(el.Text()))
	}
}

func isDeclaration(a etree.Attr) bool {
	return a.Space == "xmlns" || a.Space == "" && a.Key == "xmlns"
}

// inherit declares on el the namespaces that are in scope at context.
func inherit(el, context *etree.Element) *etree.Element {
	for ; context != nil; context = context.Parent() {
		for _, a := range context.Attr {
			declared := func(own etree.Attr) bool { return own.Space == a.Space && own.Key == a.Key }
			if isDeclaration(a) && !slices.ContainsFunc(el.Attr, declared) {
				el.CreateAttr(a.FullKey(), a.Value)
			}
		}
	}
	return el
}

// detach returns a copy of el that declares the namespaces which el inherits, so that the copy can
// be used without el's ancestors.
func detach(el *etree.Element) *etree.Element { return inherit(el.Copy(), el.Parent()) }

// Serialize writes el so that it reads back the same, white space included.
func Serialize(el *etree.Element) []byte {
	doc := etree.NewDocumentWithRoot(detach(el))
	doc.WriteSettings.CanonicalText = true
	doc.WriteSettings.CanonicalAttrVal = true
	data, _ := doc.WriteToBytes() // writing to memory cannot fail
	return data
}
