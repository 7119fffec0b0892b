package textfile

import (
	"bytes"
	"errors"
	"regexp"
	"strings"
)

// encoding/pem gives up on indented, re-wrapped or one-line blocks.
var pemBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END [A-Z0-9 ]+-----`)

// Block is a PEM block, with its body still in base64.
type Block struct{ Label, Body string }

// PEM returns the PEM blocks of a text from [Decode]. If the text has no blocks and is all base64,
// PEM returns its decoded content as inner, because secret stores often hold files in base64.
// Otherwise inner is nil.
func PEM(text []byte) (blocks []Block, inner []byte, err error) {
	// A value from JSON or an environment variable may keep its quotes and escapes.
	unescaped := strings.NewReplacer(`\r`, "\n", `\n`, "\n", `\/`, "/").Replace(strings.Trim(string(text), `"'`))
	for _, match := range pemBlock.FindAllStringSubmatch(unescaped, -1) {
		blocks = append(blocks, Block{match[1], match[2]})
	}
	if len(blocks) != bytes.Count(text, []byte("-----BEGIN")) {
		return nil, nil, errors.New("a PEM block is cut short: it has no END line")
	}
	const shortestKey = 32
	if inner, err := Base64(unescaped); err == nil && len(inner) > shortestKey && len(blocks) == 0 {
		return nil, inner, nil
	}
	return blocks, nil, nil
}
