package gateway

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"

	"github.com/VictoriaMetrics/metrics"
)

// samlUses maps the library's name for each certificate to the metric's "use" label, which follows the
// keys of gateway.yaml.
var samlUses = map[string]string{
	"SigningKey": "saml.signing", "EncryptionKey": "saml.encryption", "IdP": "idp",
	"RolloverSigningKey": "saml.rollover_signing", "RolloverEncryptionKey": "saml.rollover_encryption",
}

// writeExpiries writes a gauge with each certificate's expiry. It builds the gauges at each scrape, so
// that a replaced certificate disappears and triggers no alert.
func (g *gateway) writeExpiries(w io.Writer) {
	set := metrics.NewSet()
	add := func(use string, cert *x509.Certificate) {
		name := fmt.Sprintf(`upvsauth_certificate_expiry_timestamp_seconds{use=%q,sha256="%.8x"}`, use, sha256.Sum256(cert.Raw))
		set.GetOrCreateGauge(name, nil).Set(float64(cert.NotAfter.Unix()))
	}
	addChain := func(use string, pair tls.Certificate) {
		for _, der := range pair.Certificate {
			if cert, err := x509.ParseCertificate(der); err == nil { // it parsed when the configuration was loaded
				add(use, cert)
			}
		}
	}
	if g.file.TLS != nil {
		addChain("tls", *g.file.TLS)
	}
	if r := g.file.Redis; r != nil && r.Options.TLSConfig != nil {
		for _, pair := range r.Options.TLSConfig.Certificates {
			addChain("redis.client_certificate", pair)
		}
	}
	if g.sso != nil {
		for use, cert := range g.sso.Certificates() {
			add(samlUses[use], cert)
		}
	}
	set.WritePrometheus(w)
}
