package websso

import (
	"errors"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/claims"
)

// attributes is a record's SAML attributes, which in JSON are an object with a list of strings for each
// name. A session's first request in a minute reads and writes them all. Left to package json as a
// map, they would cause over a third of that request's allocations.
type attributes struct {
	of   *claims.Principal   // whose attributes to write
	read map[string][]string // what has been read
}

// MarshalJSONTo writes the attributes in order of name.
func (a *attributes) MarshalJSONTo(encoder *jsontext.Encoder) (err error) {
	write := func(token jsontext.Token) {
		if err == nil {
			err = encoder.WriteToken(token)
		}
	}
	write(jsontext.BeginObject)
	for _, name := range a.of.AttributeNames() {
		write(jsontext.String(name))
		write(jsontext.BeginArray)
		for _, value := range a.of.Attribute(name) {
			write(jsontext.String(value))
		}
		write(jsontext.EndArray)
	}
	write(jsontext.EndObject)
	return err
}

// UnmarshalJSONFrom puts all lists into one array, and all strings into one buffer.
func (a *attributes) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	const usualNames, usualValues, usualBytes = 40, 64, 2 << 10
	a.read = make(map[string][]string, usualNames)
	values := make([]string, 0, usualValues)
	r := tokenReader{decoder: decoder}
	r.text.Grow(usualBytes)
	for r.begin('{'); r.hasMoreBefore('}'); {
		name := r.string()
		first := len(values)
		for r.begin('['); r.hasMoreBefore(']'); {
			values = append(values, r.string())
		}
		a.read[name] = values[first:]
	}
	return r.err
}

// tokenReader reads JSON token by token. After its first error it reads nothing more.
type tokenReader struct {
	decoder *jsontext.Decoder
	text    strings.Builder // all the strings so far
	err     error
}

// begin reads the opening bracket of an object or an array.
func (r *tokenReader) begin(bracket jsontext.Kind) {
	if r.err == nil && r.decoder.PeekKind() != bracket {
		r.err = errors.New("a value has the wrong type")
	}
	if r.err == nil {
		_, r.err = r.decoder.ReadToken()
	}
}

// hasMoreBefore reports whether an element follows. If the closing bracket does, it reads that.
func (r *tokenReader) hasMoreBefore(bracket jsontext.Kind) bool {
	if r.err == nil && r.decoder.PeekKind() == bracket {
		_, r.err = r.decoder.ReadToken()
		return false
	}
	return r.err == nil
}

func (r *tokenReader) string() string {
	var stack [128]byte
	var quoted, plain []byte
	if quoted, r.err = r.decoder.ReadValue(); r.err == nil {
		plain, r.err = jsontext.AppendUnquote(stack[:0], quoted)
	}
	start := r.text.Len()
	r.text.Write(plain)
	return r.text.String()[start:]
}
