package inspect

import (
	"bytes"
	"errors"
	"html"
	"net/url"
	"regexp"
	"strings"

	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/internal/textfile"
)

// wrappers are what surrounds a credential when it is copied. Each captures the inside.
var wrappers = []*regexp.Regexp{
	regexp.MustCompile(`(?is)^(?:authorization\s*:\s*)?bearer\s+(.+)$`),               // a header
	regexp.MustCompile(`(?s)^\{.*"access_token"\s*:\s*"([^"]+)"`),                     // a token endpoint's answer
	regexp.MustCompile(`(?s)^["'](.+)["']$`),                                          // quotes
	regexp.MustCompile(`(?:^|[?&\s'"])(?:SAMLRe\w+|access_token)=([^&'"]+)`),          // a form body or a URL
	regexp.MustCompile(`(?s)(?:^|\n)SAMLRe\w+\s*[:\t\n]\s*(.+?)(?:\nRelayState.*)?$`), // a browser's network panel
}

var (
	formInput = regexp.MustCompile(`(?i)<input[^>]*name=["']SAMLResponse["'][^>]*value=["']([^"']+)`)
	jwtShape  = regexp.MustCompile(`^e[wy][\w-]+(\.[\w+/=-]*)+$`) // JSON objects begin so in base64
)

// unwrap peels off one layer after another, down to a token or XML.
func unwrap(input []byte) (token string, xml []byte, err error) {
peel:
	for range 10 {
		decoded, _ := textfile.Decode(input)
		text := string(decoded)
		if match := formInput.FindStringSubmatch(text); match != nil {
			input = []byte(html.UnescapeString(match[1]))
			continue
		}
		switch joined := strings.Join(strings.Fields(text), ""); {
		case text == "":
			return "", nil, errors.New("the input is empty")
		case text[0] == '<':
			return "", input, nil
		case jwtShape.MatchString(joined):
			return joined, nil, nil
		}
		for _, wrapper := range wrappers {
			if match := wrapper.FindStringSubmatch(text); match != nil {
				input = []byte(match[1])
				continue peel
			}
		}
		if input = decode(text); input == nil {
			break
		}
	}
	return "", nil, errors.New("the input is neither a JWT nor XML, whether raw, base64 or URL-encoded; was it copied whole?")
}

// decode undoes URL-encoding or base64, or returns nil.
func decode(text string) []byte {
	if strings.Contains(text, "%") {
		// In base64 a plus is itself; in XML it stands for a space.
		unescape := url.PathUnescape
		if strings.Contains(strings.ToUpper(text), "%3C") {
			unescape = url.QueryUnescape
		}
		if plain, err := unescape(strings.NewReplacer("\r", "", "\n", "").Replace(text)); err == nil {
			return []byte(plain)
		}
		return nil
	}
	// A log or JSON spells line breaks out, and decoding a form twice turns a plus into a space.
	text = strings.NewReplacer(`\r`, "", `\n`, "", `\/`, "/").Replace(text)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.ReplaceAll(strings.TrimSpace(line), " ", "+")
	}
	for _, candidate := range []string{text, strings.Join(lines, "")} {
		raw, err := textfile.Base64(candidate)
		if err != nil {
			continue
		}
		if inflated, err := saml2.Inflate(raw); err == nil && bytes.HasPrefix(inflated, []byte("<")) {
			return inflated
		}
		if _, err := saml2.Parse(raw); err == nil || candidate != text || !strings.Contains(text, " ") {
			return raw
		}
	}
	return nil
}
