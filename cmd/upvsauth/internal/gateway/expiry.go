package gateway

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"

	"github.com/VictoriaMetrics/metrics"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

// Certificate is one of the gateway's own certificates.
type Certificate struct {
	*x509.Certificate
	Use     string // the key of gateway.yaml, which is also the metric's "use" label
	InChain bool   // it is an issuer's certificate, which follows the key's own
}

// OwnCertificates returns the certificates of all the key pairs in a configuration. The one in
// postgres.url is not among them, because the driver reads it only when it connects.
func OwnCertificates(file *config.File) (list []Certificate) {
	add := func(use string, chain [][]byte) {
		for i, der := range chain {
			if cert, err := x509.ParseCertificate(der); err == nil { // it parsed when the configuration was loaded
				list = append(list, Certificate{cert, use, i > 0})
			}
		}
	}
	addSAML := func(use string, pair tls.Certificate) {
		add(use, pair.Certificate[:min(len(pair.Certificate), 1)]) // SAML uses no chain
	}
	if saml := file.SAML; saml != nil {
		addSAML("saml.signing", saml.SigningKey)
		addSAML("saml.encryption", saml.EncryptionKey)
		addSAML("saml.rollover_signing", saml.RolloverSigningKey)
		addSAML("saml.rollover_encryption", saml.RolloverEncryptionKey)
	}
	if file.TLS != nil {
		add("tls", file.TLS.Certificate)
	}
	if r := file.Redis; r != nil && r.Options.TLSConfig != nil {
		for _, pair := range r.Options.TLSConfig.Certificates {
			add("redis.client_certificate", pair.Certificate)
		}
	}
	return list
}

// writeExpiries writes a gauge with each certificate's expiry. It builds the gauges at each scrape, so
// that a replaced certificate disappears and triggers no alert.
func (g *gateway) writeExpiries(w io.Writer) {
	set := metrics.NewSet()
	add := func(use string, cert *x509.Certificate) {
		name := fmt.Sprintf(`upvsauth_certificate_expiry_timestamp_seconds{use=%q,sha256="%.8x"}`, use, sha256.Sum256(cert.Raw))
		set.GetOrCreateGauge(name, nil).Set(float64(cert.NotAfter.Unix()))
	}
	for _, cert := range OwnCertificates(g.file) {
		add(cert.Use, cert.Certificate)
	}
	if g.sso != nil {
		for use, cert := range g.sso.Certificates() {
			if use == "IdP" {
				add("idp", cert)
			}
		}
	}
	set.WritePrometheus(w)
}
