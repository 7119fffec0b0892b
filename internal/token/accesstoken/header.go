package accesstoken

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/middleware"
)

// Sent is a token from a request's Authorization header.
type Sent struct {
	Token string
	DPoP  bool // the scheme was DPoP, and not Bearer
}

// Read returns the token in r's Authorization header (RFC 6750, section 2.1, and RFC 9449, section
// 7.1). It returns ErrNoCredential for any other scheme, and for DPoP if that binding is not
// configured.
func (b Bindings) Read(r *http.Request) (Sent, error) {
	headers := r.Header["Authorization"]
	for _, header := range headers {
		scheme := "Bearer"
		if b.Proof != nil && hasScheme(header, "DPoP") {
			scheme = "DPoP"
		} else if !hasScheme(header, scheme) {
			continue
		}
		rest := header[len(scheme):]
		token := strings.TrimLeft(rest, " ")
		switch {
		case len(headers) > 1:
			return Sent{}, errors.New("the request has more than one Authorization header")
		case token == "" || len(token) == len(rest):
			return Sent{}, errors.New("the Authorization header is not " + scheme + ", a space and a token")
		}
		return Sent{token, scheme == "DPoP"}, nil
	}
	return Sent{}, middleware.ErrNoCredential
}

// hasScheme reports whether header begins with scheme, in any letter case. It is false for a longer
// name, such as BearerKey (RFC 9110, section 5.6.2).
func hasScheme(header, scheme string) bool {
	if len(header) < len(scheme) || header[:len(scheme)] != scheme && !strings.EqualFold(header[:len(scheme)], scheme) {
		return false
	}
	if len(header) == len(scheme) {
		return true
	}
	c := header[len(scheme)]
	return c <= ' ' || c >= 0x7F || strings.IndexByte(`"(),/:;<=>?@[\]{}`, c) >= 0
}

// Digest is the SHA-256 of a token or of its signature. Caches are keyed by it, and so hold
// no usable token.
type Digest [sha256.Size]byte

// DigestOf returns the SHA-256 of token. It copies through a buffer on the stack, because
// converting the token to bytes would allocate.
func DigestOf(token string) (d Digest) {
	hash := sha256.New()
	var buffer [512]byte
	for token != "" {
		n := copy(buffer[:], token)
		hash.Write(buffer[:n])
		token = token[n:]
	}
	hash.Sum(d[:0])
	return d
}
