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

// The limits of a document. The last three keep canonicalization, which copies
// the namespaces in scope at every element, in line with the input's size.
const (
	MaxDocument   = 1 << 20 // bytes
	maxDepth      = 32
	maxElements   = 20_000
	maxAttributes = 64  // on one element
	maxNamespaces = 64  // declarations in scope
	maxNamespace  = 256 // bytes of one's name
)

// ErrTooLarge marks a message or a document that is over its limit in bytes.
var ErrTooLarge = errors.New("too large")

var errManyElements = fmt.Errorf("the XML has more than %d elements", maxElements)

// Parse reads a file, in which comments are allowed, and so is text before the
// first tag, such as the banner of a browser's XML view.
func Parse(data []byte) (*etree.Element, error) { return parse(data, true) }

// parse refuses what no SAML peer needs and attacks do: a DOCTYPE, a second
// root, a repeated attribute and, in a message, a comment.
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
	text, dropped, err := toUTF8(data, file)
	if err != nil {
		return nil, err
	}
	// A tree takes many times the room of its tags, so a stranger's are counted first.
	if !file && bytes.Count(text, []byte("<"))-bytes.Count(text, []byte("</")) > maxElements {
		return nil, errManyElements
	}
	doc := etree.NewDocument()
	doc.ReadSettings.PreserveDuplicateAttrs = true
	doc.ReadSettings.MaxDepth = maxDepth
	if err := doc.ReadFromBytes(text); err != nil {
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, fmt.Errorf("the XML is not well-formed, at line %d", textfile.BlankLines(data)+dropped+syntax.Line)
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
	s := shape{comments: comments}
	if err := s.check(&doc.Element, 0); err != nil {
		return nil, err
	}
	return doc.Root(), nil
}

// CheckShape finds in a file's root what would be refused in a message.
func CheckShape(root *etree.Element) error { return new(shape).check(root, 0) }

type shape struct {
	comments bool
	elements int
}

func (s *shape) check(el *etree.Element, namespaces int) error {
	if s.elements++; s.elements > maxElements {
		return errManyElements
	}
	if len(el.Attr) > maxAttributes {
		return fmt.Errorf("an XML element has more than %d attributes", maxAttributes)
	}
	for i, a := range el.Attr {
		if isDeclaration(a) {
			namespaces++
			// Escaping would multiply the length; no real one holds these.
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

// toUTF8 also drops a file's banner and the XML declaration, whose encoding no
// longer holds. It counts the lines that went with them.
func toUTF8(data []byte, file bool) (text []byte, dropped int, err error) {
	text, marked := textfile.Decode(data)
	start := 0
	if file {
		start = max(0, bytes.IndexByte(text, '<'))
	}
	head := declaration.Find(text[start:])
	start += len(head)
	text, dropped = text[start:], bytes.Count(text[:start], []byte("\n"))
	if name := declaredEncoding.FindSubmatch(head); name != nil && !marked {
		if page := codePages[strings.ToLower(string(name[1]))]; page != nil {
			text, err = page.NewDecoder().Bytes(text)
			return text, dropped, err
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
	return text, dropped, err
}
