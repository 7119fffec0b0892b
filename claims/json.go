package claims

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// object is the members of a JSON object, with their values still encoded.
//
// It is read with jsontext, because encoding/json folds the case of names and
// lets the last of two members win.
type object []member

type member struct{ name, value string }

func (o object) find(name string) (value string, count int) {
	for _, m := range o {
		if m.name == name {
			value = m.value
			count++
		}
	}
	return value, count
}

// scanner is pooled, to keep the decoder's buffers.
type scanner struct {
	jsontext.Decoder
	input bytes.Buffer // which the decoder reads in place
}

var scanners = sync.Pool{New: func() any { return new(scanner) }}

var errShape = errors.New("unexpected JSON shape")

// eachValue calls yield for the elements of an array, or for the names and
// values of an object in turn. The text must hold nothing else.
func eachValue(text string, kind jsontext.Kind, yield func(raw string), options ...jsontext.Options) error {
	s, _ := scanners.Get().(*scanner)
	defer scanners.Put(s)
	s.input.Reset()
	s.input.WriteString(text)
	s.Reset(&s.input, options...)

	if open, err := s.ReadToken(); err != nil || open.Kind() != kind {
		return errShape
	}
	for next := s.PeekKind(); next != '}' && next != ']'; next = s.PeekKind() {
		value, err := s.ReadValue()
		if err != nil {
			return err
		}
		end := int(s.InputOffset())
		yield(text[end-len(value) : end])
	}
	if _, err := s.ReadToken(); err != nil {
		return err
	}
	if _, err := s.ReadToken(); !errors.Is(err, io.EOF) {
		return errShape
	}
	return nil
}

func parseObject(text string, options ...jsontext.Options) (object, error) {
	members := make(object, 0, 12)
	var name string
	isName := true
	err := eachValue(text, '{', func(raw string) {
		if isName {
			name, _ = unquote(raw)
		} else {
			members = append(members, member{name, raw})
		}
		isName = !isName
	}, options...)
	return members, err
}

// parseStrings returns nil unless text is an array of strings.
func parseStrings(text string) []string {
	if !strings.HasPrefix(text, "[") {
		return nil
	}
	var values []string
	allStrings := true
	err := eachValue(text, '[', func(raw string) {
		value, ok := unquote(raw)
		values = append(values, value)
		allStrings = allStrings && ok
	})
	if err != nil || !allStrings {
		return nil
	}
	return values
}

// unquote decodes a valid JSON value, if it is a string.
func unquote(raw string) (string, bool) {
	if !strings.HasPrefix(raw, `"`) {
		return "", false
	}
	if !strings.Contains(raw, `\`) {
		return raw[1 : len(raw)-1], true
	}
	value, err := jsontext.AppendUnquote(nil, raw)
	return string(value), err == nil
}
