package inspect

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// wrappers match the text that often surrounds a copied token or message. Each captures what is
// inside.
var wrappers = []*regexp.Regexp{
	regexp.MustCompile(`(?is)^(?:authorization\s*:\s*)?(?:bearer|dpop:?)\s+(.+)$`),                                   // a header
	regexp.MustCompile(`(?s)^\{.*"access_token"\s*:\s*"([^"]+)"`),                                                    // a token endpoint's answer
	regexp.MustCompile(`(?s)^["'](.+)["']$`),                                                                         // quotes
	regexp.MustCompile(`(?:^|[?&\s'"])(?:SAMLRe\w+|access_token)=([^&'"]+)`),                                         // a form body or a URL
	regexp.MustCompile(`(?s)(?:^|\n)SAMLRe\w+\s*[:\t\n]\s*(.+?)(?:\n(?:RelayState|SigAlg|Signature)\s*[:\t\n].*)?$`), // a browser's network panel
}

var (
	formInput   = regexp.MustCompile(`(?i)<input\s[^>]*\bname=["']?(SAMLRe(?:quest|sponse))\b[^>]*`)
	formValue   = regexp.MustCompile(`(?i)\svalue=["']([^"']+)`)
	urlQuery    = regexp.MustCompile(`[^\s'"<>?#]*\bSAMLRe(?:quest|sponse)=[^\s'"<>#]+`)
	afterBanner = regexp.MustCompile(`^[^<]+<(?:\?xml|!--|(?:\w+:)?[A-Z][A-Za-z]{7,}\s)`) // as a browser's XML view has
	jwtShape    = regexp.MustCompile(`^e[wy][\w-]+(\.[\w+/=-]*)+$`)                       // a JSON object in base64 begins with ey or ew
)

// content is a token or XML.
type content struct {
	token    string
	xml      []byte
	redirect *saml2.Message // if the XML came in a URL, which holds its signature
}

// formField finds the message in a page of the POST binding.
func formField(page string) (name, value string) {
	if input := formInput.FindStringSubmatch(page); input != nil {
		if match := formValue.FindStringSubmatch(input[0]); match != nil {
			return input[1], html.UnescapeString(match[1])
		}
	}
	return "", ""
}

// redirected parses a URL or a query of the Redirect binding, as the library's endpoints do. It
// returns nil if there is no such message.
func redirected(text string) *saml2.Message {
	// HTML and JSON escape the separators, and mail wraps the line.
	text = strings.NewReplacer("&amp;", "&", `\u0026`, "&").Replace(text)
	var best *saml2.Message
	for _, candidate := range []string{text, strings.Join(strings.Fields(text), "")} {
		if !strings.Contains(candidate, "SAMLRe") { // much faster than a failed match of urlQuery
			continue
		}
		request := &http.Request{Method: http.MethodGet, URL: &url.URL{RawQuery: urlQuery.FindString(candidate)}}
		if m, err := saml2.Receive(nil, request, "AuthnRequest", "LogoutRequest", "LogoutResponse"); err == nil {
			best = m
			if dev.Signed(m) {
				break
			}
		}
	}
	return best
}

// inflated returns the XML of a Redirect message as its sender wrote it. Nothing here can fail, because
// saml2.Receive has decoded the same query.
func inflated(m *saml2.Message) []byte {
	query, _ := url.ParseQuery(m.RawQuery)
	compressed, _ := textfile.Base64(query.Get("SAMLRequest") + query.Get("SAMLResponse"))
	xml, _ := saml2.Inflate(compressed)
	return xml
}

// unwrap peels off one layer after another, down to a token or XML.
func unwrap(input []byte) (content, error) {
peel:
	for range 10 {
		decoded, _ := textfile.Decode(input)
		text := string(decoded)
		if _, value := formField(text); value != "" {
			input = []byte(value)
			continue
		}
		switch joined := strings.Join(strings.Fields(text), ""); {
		case text == "":
			return content{}, errors.New("the input is empty")
		case text[0] == '<':
			return content{xml: input}, nil
		case jwtShape.MatchString(joined):
			return content{token: joined}, nil
		}
		if m := redirected(text); m != nil {
			return content{xml: inflated(m), redirect: m}, nil
		}
		for _, wrapper := range wrappers {
			if match := wrapper.FindStringSubmatch(text); match != nil {
				input = []byte(match[1])
				continue peel
			}
		}
		if afterBanner.MatchString(text) {
			return content{xml: input}, nil
		}
		if err := brokenJSON(decoded); err != nil {
			return content{}, fmt.Errorf("the input %w", err)
		}
		input = decode(text)
		if input == nil {
			break
		}
	}
	return content{}, errors.New("the input is neither a JWT nor XML, whether raw, base64 or URL-encoded; was it copied whole? " +
		"An opaque token means something only to its issuer: give this the reply of the issuer's introspection endpoint")
}

// brokenJSON returns an error with the line number if text begins like a JSON object but is malformed.
func brokenJSON(text []byte) error {
	syntax, broken := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(struct{})))
	if !broken || !bytes.HasPrefix(text, []byte("{")) {
		return nil
	}
	return fmt.Errorf("is not well-formed JSON, at line %d", 1+bytes.Count(text[:syntax.Offset], []byte("\n")))
}

// decode undoes URL-encoding or base64, or returns nil.
func decode(text string) []byte {
	if strings.Contains(text, "%") {
		// Keep a plus in base64. In URL-encoded XML, a plus stands for a space.
		unescape := url.PathUnescape
		if strings.Contains(strings.ToUpper(text), "%3C") {
			unescape = url.QueryUnescape
		}
		if plain, err := unescape(strings.NewReplacer("\r", "", "\n", "").Replace(text)); err == nil {
			return []byte(plain)
		}
		return nil
	}
	// Logs and JSON escape line breaks and slashes, and decoding a form twice turns a plus into a
	// space.
	text = strings.NewReplacer(`\r`, "", `\n`, "", `\/`, "/").Replace(text)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.ReplaceAll(strings.TrimSpace(line), " ", "+")
	}
	// The base64 of XML often ends in a plus, from the final ">". If that became a space and was
	// trimmed, restore it.
	if whole, err := textfile.Base64(strings.Join(lines, "") + "+"); err == nil && bytes.HasSuffix(whole, []byte(">")) {
		if _, err := saml2.Parse(whole); err == nil {
			return whole
		}
	}
	for _, candidate := range []string{text, strings.Join(lines, "")} {
		raw, err := textfile.Base64(candidate)
		if err != nil {
			continue
		}
		if xml, err := saml2.Inflate(raw); err == nil && bytes.HasPrefix(xml, []byte("<")) {
			return xml
		}
		if _, err := saml2.Parse(raw); err == nil {
			return raw
		}
		if isText(raw) && (candidate != text || !strings.Contains(text, " ")) {
			return raw
		}
	}
	return nil
}

// isText reports whether at least three quarters of data are ASCII without control codes. An opaque token
// is often the base64 of random bytes, whose first one may by chance be that of XML or JSON. The rule is
// loose, so that a damaged message still gets an error about its XML.
func isText(data []byte) bool {
	text, _ := textfile.Decode(data)
	plain := 0
	for _, c := range text {
		if ' ' <= c && c <= '~' || c == '\t' || c == '\r' || c == '\n' {
			plain++
		}
	}
	return 4*plain >= 3*len(text)
}
