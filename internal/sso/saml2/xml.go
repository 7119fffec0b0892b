package saml2

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/beevik/etree"
	"golang.org/x/text/encoding/charmap"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// The namespaces.
const (
	ProtocolNS  = "urn:oasis:names:tc:SAML:2.0:protocol"
	AssertionNS = "urn:oasis:names:tc:SAML:2.0:assertion"
	MetadataNS  = "urn:oasis:names:tc:SAML:2.0:metadata"
	signatureNS = "http://www.w3.org/2000/09/xmldsig#"
	encryptNS   = "http://www.w3.org/2001/04/xmlenc#"
)

// The limits of a document. Canonicalization copies the namespaces in scope at every
// element, so the last three limits keep its cost proportional to the input's size.
const (
	MaxDocument   = 1 << 20 // bytes
	maxDepth      = 32
	maxElements   = 20_000
	maxAttributes = 64  // on one element
	maxNamespaces = 64  // declarations in scope
	maxNamespace  = 256 // bytes in one namespace URI
)

// ErrTooLarge marks a message or a document that is over its limit in bytes.
var ErrTooLarge = errors.New("too large")

var errManyElements = fmt.Errorf("the XML has more than %d elements", maxElements)

// Parse reads a file, in which comments are allowed, and so is text before the
// first tag, such as the banner of a browser's XML view.
func Parse(data []byte) (*etree.Element, error) { return parse(data, true) }

// parse refuses what no SAML peer needs but attacks use: a DOCTYPE, a second root, a repeated
// attribute and, unless file is set, a comment.
func parse(data []byte, file bool) (*etree.Element, error) {
	doc, err := readDocument(data, file)
	if err != nil {
		return nil, err
	}
	return checkedRoot(doc, file)
}

func readDocument(data []byte, file bool) (*etree.Document, error) {
	if len(data) > MaxDocument {
		return nil, fmt.Errorf("the XML is %w: over %d KiB", ErrTooLarge, MaxDocument>>10)
	}
	text, droppedLines, err := toUTF8(data, file)
	if err != nil {
		return nil, err
	}
	// A parsed tree takes many times the memory of its text. Messages are untrusted, so count
	// their start tags before parsing.
	if !file && bytes.Count(text, []byte("<"))-bytes.Count(text, []byte("</")) > maxElements {
		return nil, errManyElements
	}
	doc := etree.NewDocument()
	doc.ReadSettings.PreserveDuplicateAttrs = true
	doc.ReadSettings.MaxDepth = maxDepth
	if err := doc.ReadFromBytes(text); err != nil {
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, fmt.Errorf("the XML is not well-formed, at line %d", textfile.BlankLines(data)+droppedLines+syntax.Line)
		}
		if errors.Is(err, etree.ErrMaxDepth) {
			return nil, fmt.Errorf("the XML is nested deeper than %d levels", maxDepth)
		}
		return nil, errors.New("the XML is not well-formed: it is cut short, or its tags do not match")
	}
	if len(doc.ChildElements()) != 1 {
		return nil, errors.New("the XML does not have exactly one root element")
	}
	return doc, nil
}

func checkedRoot(doc *etree.Document, comments bool) (*etree.Element, error) {
	s := shapeChecker{comments: comments}
	if err := s.check(&doc.Element, 0); err != nil {
		return nil, err
	}
	return doc.Root(), nil
}

// CheckShape applies a message's structural limits to root, which [Parse] has read under the looser
// rules for a file.
func CheckShape(root *etree.Element) error { return new(shapeChecker).check(root, 0) }

// shapeChecker walks a tree, and enforces the limits on its structure.
type shapeChecker struct {
	comments bool // allow comments and processing instructions
	elements int  // counts the elements seen so far
}

func (s *shapeChecker) check(el *etree.Element, namespaces int) error {
	s.elements++
	if s.elements > maxElements {
		return errManyElements
	}
	if len(el.Attr) > maxAttributes {
		return fmt.Errorf("an XML element has more than %d attributes", maxAttributes)
	}
	for i, a := range el.Attr {
		if isDeclaration(a) {
			namespaces++
			// Canonicalization escapes these characters, which would multiply the URI's length.
			// No real namespace URI contains them.
			if len(a.Value) > maxNamespace || strings.ContainsAny(a.Value, "\"<>&\t\r\n") {
				return fmt.Errorf("an XML namespace is not a plain URI of at most %d bytes", maxNamespace)
			}
		}
		for _, earlier := range el.Attr[:i] {
			if earlier.Space == a.Space && earlier.Key == a.Key {
				return errors.New("an XML element repeats an attribute")
			}
		}
	}
	if namespaces > maxNamespaces {
		return fmt.Errorf("the XML has more than %d namespace declarations in scope", maxNamespaces)
	}
	for _, child := range el.Child {
		switch child := child.(type) {
		case *etree.Element:
			if err := s.check(child, namespaces); err != nil {
				return err
			}
		case *etree.Directive:
			return errors.New("the XML has a DOCTYPE")
		case *etree.Comment, *etree.ProcInst:
			// Signatures skip comments, and parsers differ on a value split by one.
			if !s.comments && el.Parent() != nil {
				return errors.New("the XML has a comment or a processing instruction inside an element")
			}
		case *etree.CharData:
			if el.Parent() == nil && !child.IsWhitespace() {
				return errors.New("the XML has text outside its root element: delete what stands before its first tag or after its last")
			}
		}
	}
	return nil
}

var (
	declaration      = regexp.MustCompile(`^<\?xml\s[^>]*\?>`)
	declaredEncoding = regexp.MustCompile(`encoding\s*=\s*["']([\w.-]{1,40})["']`)
	codePages        = map[string]*charmap.Charmap{
		"windows-1250": charmap.Windows1250, "iso-8859-2": charmap.ISO8859_2,
		"windows-1252": charmap.Windows1252, "iso-8859-1": charmap.ISO8859_1,
	}
)

// toUTF8 converts data to UTF-8. It drops the XML declaration, whose encoding would then be wrong,
// and in a file any text before the first tag. It returns the number of lines that it dropped, so
// that errors can give the original line number.
func toUTF8(data []byte, file bool) (text []byte, droppedLines int, err error) {
	text, hasBOM := textfile.Decode(data)
	start := 0
	if file {
		start = max(0, bytes.IndexByte(text, '<'))
	}
	head := declaration.Find(text[start:])
	start += len(head)
	droppedLines = bytes.Count(text[:start], []byte("\n"))
	text = text[start:]
	if name := declaredEncoding.FindSubmatch(head); name != nil && !hasBOM {
		if page := codePages[strings.ToLower(string(name[1]))]; page != nil {
			text, err = page.NewDecoder().Bytes(text)
			return text, droppedLines, err
		}
	}
	switch {
	case len(text) == 0:
		err = errors.New("the XML is empty")
	case !utf8.Valid(text):
		err = errors.New("the XML is not in UTF-8, UTF-16 or a declared Latin code page; save it as UTF-8")
	case !bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")):
		err = errors.New("the XML does not begin with a tag")
	}
	return text, droppedLines, err
}
