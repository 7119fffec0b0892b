package saml2

import (
	"bytes"
	"compress/flate"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// The limits of the bindings, in bytes.
const (
	MaxForm     = 512 << 10
	maxQuery    = 32 << 10
	MaxInflated = 64 << 10
)

// Message is a protocol message as it arrived, not verified.
type Message struct {
	Root     *etree.Element
	POST     bool // false for the Redirect binding
	RawQuery string

	values url.Values
}

// parameter is the form field that carries a message with this root element.
func parameter(tag string) string {
	if strings.HasSuffix(tag, "Response") {
		return "SAMLResponse"
	}
	return "SAMLRequest"
}

// Receive reads the message of a GET or a POST. Its root must be one of tags.
func Receive(w http.ResponseWriter, r *http.Request, tags ...string) (*Message, error) {
	m := &Message{POST: r.Method == http.MethodPost, RawQuery: r.URL.RawQuery}
	var err error
	if m.values, err = readValues(w, r); err != nil {
		return nil, err
	}
	encoded := append(m.values["SAMLRequest"], m.values["SAMLResponse"]...) //nolint:gocritic // both fields together
	if len(encoded) != 1 || len(m.values["RelayState"]) > 1 {
		return nil, errors.New("the request does not have exactly one SAMLRequest or SAMLResponse, and at most one RelayState")
	}
	xml, err := textfile.Base64(encoded[0])
	if err != nil {
		return nil, errors.New("the SAML message is not base64")
	}
	if !m.POST {
		if xml, err = Inflate(xml); err != nil {
			return nil, err
		}
	}
	if m.Root, err = parse(xml, false); err != nil {
		return nil, err
	}
	for _, tag := range tags {
		if Is(m.Root, ProtocolNS, tag) && m.values.Has(parameter(tag)) {
			return m, nil
		}
	}
	return nil, fmt.Errorf("the message is not a SAML %s", strings.Join(tags, " or "))
}

func readValues(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	if r.Method == http.MethodPost {
		return ReadForm(w, r)
	}
	if len(r.URL.RawQuery) > maxQuery {
		return nil, fmt.Errorf("the query is %w: over %d KiB", ErrTooLarge, maxQuery>>10)
	}
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, errors.New("the query is not URL-encoded")
	}
	return values, nil
}

// ReadForm reads a POST's form within the limit. Outer middleware may have
// parsed it already.
func ReadForm(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	tooLarge := fmt.Errorf("the form is %w: over %d KiB", ErrTooLarge, MaxForm>>10)
	if r.ContentLength > MaxForm {
		return nil, tooLarge
	}
	if r.Body != nil {
		r.Body = http.MaxBytesReader(w, r.Body, MaxForm)
	}
	err := r.ParseForm()
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge
	}
	if err != nil {
		return nil, errors.New("the form is cut short or not URL-encoded")
	}
	return r.PostForm, nil
}

// Inflate undoes the Redirect binding's compression, within the limit.
func Inflate(compressed []byte) ([]byte, error) {
	xml, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(compressed)), MaxInflated+1))
	if len(xml) > MaxInflated {
		return nil, fmt.Errorf("the inflated message is %w: over %d KiB", ErrTooLarge, MaxInflated>>10)
	}
	if err != nil {
		return nil, errors.New("the SAML message is not DEFLATE data")
	}
	return xml, nil
}

// InResponseTo returns the ID of the request that the message claims to answer. It is not verified.
func (m *Message) InResponseTo() string { return Token(m.Root, "InResponseTo") }

// RelayState returns the message's RelayState, which a response must echo.
func (m *Message) RelayState() string { return m.values.Get("RelayState") }

// SigAlg returns the algorithm of a signature in the query, if there is one.
func (m *Message) SigAlg() (algorithm string, inQuery bool) {
	return strings.Trim(m.values.Get("SigAlg"), whiteSpace), !m.POST && (m.values.Has("SigAlg") || m.values.Has("Signature"))
}

// VerifyMessage checks the signature of either binding, and returns the content
// that was signed.
func (p *Party) VerifyMessage(m *Message) (*etree.Element, error) {
	name, inQuery := m.SigAlg()
	if !inQuery {
		return p.Verify(m.Root)
	}
	algorithm, known := signatureAlgorithms[name]
	signature, err := textfile.Base64(m.values.Get("Signature"))
	switch {
	case len(m.values["SigAlg"]) != 1 || len(m.values["Signature"]) != 1:
		return nil, errors.New("the query does not have exactly one SigAlg and one Signature")
	case !p.AllowSHA1 && IsSHA1(name):
		return nil, errSHA1
	case !known:
		return nil, unsupportedAlgorithm("the query's SigAlg", name)
	case err != nil:
		return nil, errors.New("the query's Signature is not base64")
	}
	signed := m.signedQuery()
	err = p.findSigner(p.Peer.Signing, func(cert *x509.Certificate) error { return cert.CheckSignature(algorithm, signed, signature) })
	if err == nil {
		return m.Root, nil
	}
	if !errors.Is(err, errNoSigner) {
		return nil, fmt.Errorf("the %s is signed with %w", m.Root.Tag, err)
	}
	err = fmt.Errorf("the %s has a signature that does not verify with a valid certificate of the metadata", m.Root.Tag)
	return nil, markedError{err, ErrUnknownSigner}
}

// signedQuery returns the bytes that a Redirect signature covers. It keeps the sender's own URL
// escaping (SAML Bindings, 3.4.4.1). Receive and VerifyMessage have already refused a query that
// repeats one of these parameters.
func (m *Message) signedQuery() []byte {
	raw := map[string]string{}
	for pair := range strings.SplitSeq(m.RawQuery, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name) // cannot fail: Receive has parsed the query
		raw[name] = value
	}
	var signed []string
	for _, name := range []string{"SAMLRequest", "SAMLResponse", "RelayState", "SigAlg"} {
		if value, ok := raw[name]; ok {
			signed = append(signed, name+"="+value)
		}
	}
	return []byte(strings.Join(signed, "&"))
}
