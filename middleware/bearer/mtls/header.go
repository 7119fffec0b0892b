package mtls

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/url"
	"regexp"
	"strings"
)

type digest = [sha256.Size]byte

// fromHeader returns the digest of the client's own certificate. A client may put anyone's
// certificate after its own, because the handshake proves the key of the first alone.
func fromHeader(values []string) (digest, error) {
	if len(values) != 1 || values[0] == "" {
		return digest{}, errors.New("the token is bound to a certificate, and the proxy has not sent exactly one")
	}
	value := values[0]
	if strings.HasPrefix(value, "By=") || strings.HasPrefix(value, "Hash=") {
		return fromEnvoy(value)
	}
	const sequence = 0x30 // the ASN.1 tag with which a DER certificate begins
	der, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(firstInBase64(value), "="))
	if err != nil || len(der) == 0 || der[0] != sequence {
		return digest{}, errors.New("the token is bound to a certificate, and the proxy's header is not one certificate or chain in a form that we read")
	}
	return sha256.Sum256(der), nil
}

// firstInBase64 returns the base64 of the first certificate in a header's value, or "" if the value
// is malformed.
func firstInBase64(value string) string {
	if sequence, ok := strings.CutPrefix(value, ":"); ok { // RFC 9440, which has no chain in this header
		encoded, parameters, closed := strings.Cut(sequence, ":")
		if !closed || strings.Contains(parameters, ",") {
			return ""
		}
		return encoded
	}
	text, err := url.PathUnescape(strings.Trim(value, `"`)) // HAProxy quotes under +Q
	if err != nil {
		return ""
	}
	// pem.Decode would pass over a broken first block, and take the second.
	if block, ok := strings.CutPrefix(text, "-----BEGIN CERTIFICATE-----"); ok {
		encoded, chain, closed := strings.Cut(block, "-----END CERTIFICATE-----")
		if !closed || strings.Contains(chain, ",") {
			return ""
		}
		return strings.Join(strings.Fields(encoded), "")
	}
	if strings.Contains(text, " ") { // Two headers were joined. Traefik's chain has bare commas.
		return ""
	}
	first, _, _ := strings.Cut(text, ",")
	return first
}

var envoysHash = regexp.MustCompile(`^(?:By=[^;,]*;)*Hash=([[:xdigit:]]{64})(?:;|$)`)

// fromEnvoy reads X-Forwarded-Client-Cert, to which each proxy adds one Hash. If there are several,
// none can be trusted: the first may come from a header that the client sent, and the last may be
// text inside a name in the client's certificate, which Envoy does not escape.
func fromEnvoy(value string) (d digest, err error) {
	match := envoysHash.FindStringSubmatch(value)
	if match == nil || strings.Count(value, "Hash=") != 1 {
		return d, errors.New("the token is bound to a certificate, and Envoy's header has not exactly one Hash, as it has under SANITIZE_SET")
	}
	_, err = hex.Decode(d[:], []byte(match[1]))
	return d, err
}
