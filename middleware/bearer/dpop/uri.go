package dpop

import (
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
)

// matchesURL reports whether htu is r's public URL, after the normalisations of RFC 3986,
// sections 6.2.2 and 6.2.3. A proxy may or may not have removed the prefix.
func (b *Binding) matchesURL(htu string, r *http.Request) bool {
	target := r.RequestURI // unlike r.URL, not changed by http.StripPrefix
	if !strings.HasPrefix(target, "/") {
		target = r.URL.EscapedPath()
	}
	asked := normalPath(target)
	if rest, ok := strings.CutPrefix(asked, b.prefix); !ok || rest != "" && rest[0] != '/' {
		asked = b.prefix + asked
	}
	origin, path := splitURI(htu)
	// Resolve dot segments in htu only, and not in the request's path, because a router may not
	// resolve them.
	return origin == b.origin && (path == asked || strings.Contains(path, "/.") && withoutDots(path) == asked)
}

func withoutDots(path string) string {
	u, err := url.Parse("//host" + path)
	if err != nil {
		return ""
	}
	return normalPath(u.ResolveReference(u).EscapedPath())
}

func splitURI(uri string) (origin, path string) {
	scheme, rest, _ := strings.Cut(uri, "://")
	expiry := strings.IndexAny(rest+"/", "/?#")
	origin = strings.Map(lowerASCII, uri[:len(uri)-len(rest)+expiry])
	defaultPort := ":443"
	if strings.EqualFold(scheme, "http") {
		defaultPort = ":80"
	}
	return strings.TrimSuffix(strings.TrimSuffix(origin, defaultPort), ":"), normalPath(rest[expiry:])
}

// lowerASCII lowers only ASCII letters. Unicode case folding could make two different hosts equal.
func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r - 'A' + 'a'
	}
	return r
}

const (
	unreserved = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~"
	reserved   = "/:@!$&'()*+,;=" // these mean something else when escaped
)

// normalPath drops the query and the fragment, and normalises percent-encoding.
func normalPath(target string) string {
	target = target[:strings.IndexAny(target+"?", "?#")]
	if target == "" {
		return "/"
	}
	var out strings.Builder
	out.Grow(len(target))
	for i := 0; i < len(target); i++ {
		c, escaped := target[i], false
		if c == '%' && i+2 < len(target) {
			if decoded, err := hex.DecodeString(target[i+1 : i+3]); err == nil {
				c, escaped, i = decoded[0], true, i+2
			}
		}
		if strings.IndexByte(unreserved, c) >= 0 || !escaped && strings.IndexByte(reserved, c) >= 0 {
			out.WriteByte(c)
		} else {
			out.WriteString("%" + strings.ToUpper(hex.EncodeToString([]byte{c})))
		}
	}
	return out.String()
}
