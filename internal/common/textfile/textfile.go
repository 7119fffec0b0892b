// Package textfile undoes what editors, shells and mail do to a text file.
package textfile

import (
	"bytes"
	"encoding/base64"
	"strings"
	"unicode"

	xunicode "golang.org/x/text/encoding/unicode"
)

// Decode returns the text without a byte order mark or surrounding white space, converted to UTF-8
// if it was UTF-16. marked reports whether data had a byte order mark or was UTF-16, so that its
// encoding is known.
func Decode(data []byte) (text []byte, marked bool) {
	text, marked = convert(data)
	return bytes.TrimFunc(text, isPadding), marked
}

// Lines is [Decode] for a file whose indentation and line numbers matter. It keeps white space, and
// drops only a leading byte order mark and a trailing 0x1A.
func Lines(data []byte) []byte {
	text, _ := convert(data)
	return bytes.TrimRight(bytes.TrimLeft(text, "\uFEFF"), "\x1A")
}

// BlankLines counts the lines that [Decode] drops from the start.
func BlankLines(data []byte) int {
	text, _ := convert(data)
	return bytes.Count(text[:len(text)-len(bytes.TrimLeftFunc(text, isPadding))], []byte("\n"))
}

// 0x1A is the end-of-file mark that the Windows copy command appends.
func isPadding(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == 0x1A }

func convert(data []byte) (text []byte, marked bool) {
	// Our files begin with ASCII, so a zero among the first two bytes shows UTF-16 even without a
	// byte order mark.
	var order xunicode.Endianness
	switch {
	case len(data) < 2:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		order, marked = xunicode.LittleEndian, true
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		order, marked = xunicode.BigEndian, true
	}
	if marked {
		if converted, err := xunicode.UTF16(order, xunicode.UseBOM).NewDecoder().Bytes(data); err == nil {
			data = converted
		}
	}
	return data, marked || bytes.HasPrefix(data, []byte("\uFEFF"))
}

var toStandardAlphabet = strings.NewReplacer("-", "+", "_", "/")

// Base64 decodes either alphabet, padded or not, wrapped or indented in any way.
func Base64(text string) ([]byte, error) {
	text = toStandardAlphabet.Replace(strings.Join(strings.Fields(text), ""))
	return base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
}
