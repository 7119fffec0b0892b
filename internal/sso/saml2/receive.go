package saml2

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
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
	maxForm     = 512 << 10
	maxQuery    = 32 << 10
	maxInflated = 64 << 10
)

// Message is a protocol message as it arrived, not verified.
type Message struct {
	Root *etree.Element
	POST bool // or the Redirect binding

	values   url.Values
	rawQuery string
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
	m := &Message{POST: r.Method == http.MethodPost, rawQuery: r.URL.RawQuery}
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
	tooLarge := fmt.Errorf("the form is %w: over %d KiB", ErrTooLarge, maxForm>>10)
	if r.ContentLength > maxForm {
		return nil, tooLarge
	}
	if r.Body != nil {
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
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
	xml, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(compressed)), maxInflated+1))
	if len(xml) > maxInflated {
		return nil, fmt.Errorf("the inflated message is %w: over %d KiB", ErrTooLarge, maxInflated>>10)
	}
	if err != nil {
		return nil, errors.New("the SAML message is not DEFLATE data")
	}
	return xml, nil
}

// InResponseTo is the request that the message claims to answer.
func (m *Message) InResponseTo() string { return token(m.Root, "InResponseTo") }

// RelayState is what the sender wants echoed.
func (m *Message) RelayState() string { return m.values.Get("RelayState") }

// Request holds this message and nothing else, so that crewjam, which takes a
// whole request, cannot pick another one from it.
func (m *Message) Request() *http.Request {
	if !m.POST {
		return &http.Request{Method: http.MethodGet, URL: &url.URL{RawQuery: m.rawQuery}}
	}
	form := url.Values{parameter(m.Root.Tag): {base64.StdEncoding.EncodeToString(Serialize(m.Root))}}
	return &http.Request{Method: http.MethodPost, URL: &url.URL{}, Form: form, PostForm: form}
}
