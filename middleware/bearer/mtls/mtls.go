// Package mtls checks access tokens that are bound to the client's TLS certificate
// (RFC 8705). Give a [Binding] to package bearer or introspect.
//
// The handshake proves that the client holds the certificate's key, and the token says
// which certificate that must be. So tls.RequestClientCert is enough, and the
// certificate may be self-signed. Its dates are not checked.
//
// The folder deploy/client-certificates has configurations for proxies that terminate TLS.
package mtls

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// Config configures a [Binding]. The zero value takes the certificate from the
// connection, and admits tokens that are not bound too.
type Config struct {
	// Required refuses tokens that are not bound to a certificate.
	Required bool
	// Header holds the certificate if a proxy ends TLS. The proxy must overwrite it on
	// every request. It may have the form of RFC 9440, PEM, bare base64, or the text of
	// Envoy's X-Forwarded-Client-Cert. Of a chain, only the first certificate counts.
	//
	// Envoy's forms come from its source and manual, and were not run. Set its
	// forward_client_cert_details to SANITIZE_SET, because the entries of several hops are refused.
	//
	// The answer to a request with a token and this header names the header in Vary.
	Header string
	// Proxies are the only peers whose Header is trusted. They are compared with RemoteAddr, so no
	// middleware before this one may rewrite RemoteAddr from a header.
	Proxies []netip.Prefix
}

// Binding checks certificates. It is safe for concurrent use.
type Binding struct {
	carrier
	config Config
}

// carrier keeps the name of the embedded field unexported.
type carrier = accesstoken.Carrier

var headerName = regexp.MustCompile(`^[\w-]*$`)

// New returns a Binding, or an error that names every fault in config.
func New(config Config) (*Binding, error) {
	var errs []error
	if !headerName.MatchString(config.Header) {
		errs = append(errs, errors.New("mtls: Header is not the name of a header"))
	}
	if (config.Header == "") != (len(config.Proxies) == 0) {
		errs = append(errs, errors.New("mtls: Header and Proxies need each other"))
	}
	for i, proxy := range config.Proxies {
		if !proxy.IsValid() || proxy.Bits() == 0 {
			errs = append(errs, fmt.Errorf("mtls: Proxies[%d] is not a range, or is that of everyone", i))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	config.Proxies = slices.Clone(config.Proxies)
	b := &Binding{config: config}
	b.carrier = accesstoken.Carry(&accesstoken.Rule{Required: config.Required, Header: http.CanonicalHeaderKey(config.Header), Check: b.check})
	return b, nil
}

func (b *Binding) check(r *http.Request, _ accesstoken.Digest, bound *accesstoken.Confirmation, _ time.Time) error {
	shown, err := b.certificate(r)
	if err != nil {
		return err
	}
	if base64.RawURLEncoding.EncodeToString(shown[:]) != bound.Certificate {
		return errors.New("the token is bound to another certificate than the client's")
	}
	return nil
}

// certificate returns the digest of the client's certificate. For a request from a listed proxy it
// reads only the header, so the proxy's own TLS certificate is never mistaken for the client's.
func (b *Binding) certificate(r *http.Request) (digest, error) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // an invalid address matches no prefix
	if slices.ContainsFunc(b.config.Proxies, func(p netip.Prefix) bool { return p.Contains(peer.Addr().Unmap().WithZone("")) }) {
		return fromHeader(r.Header.Values(b.config.Header))
	}
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return sha256.Sum256(r.TLS.PeerCertificates[0].Raw), nil
	}
	return digest{}, errors.New("the token is bound to a certificate, and the connection has none, nor comes from a listed proxy")
}
