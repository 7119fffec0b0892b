package websso

import (
	"crypto/x509"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
)

const expiryNotice = 30 * 24 * time.Hour

// Certificates returns those in use now, for a metric of their ends. Each comes with the name of its
// field in [Config], such as "SigningKey", or with "IdP" for a signing certificate in
// the IdP's metadata or in RolloverIdPMetadata. The caller must not change them.
//
// The log warns 30 days before an end. That is checked when metadata loads, and then once a day by
// the next login or [SSO.Ready]. The warnings about a certificate of the IdP stop at its end if a
// later one is loaded, unless AllowExpiredCertificates keeps it in use.
func (s *SSO) Certificates() iter.Seq2[string, *x509.Certificate] {
	return func(yield func(string, *x509.Certificate) bool) {
		for _, field := range slices.Sorted(maps.Keys(s.keys.byField)) {
			if !yield(field, s.keys.byField[field]) {
				return
			}
		}
		if idp, err := s.idp.Current(); err == nil {
			for _, cert := range idp.Signing {
				if !yield("IdP", cert) {
					return
				}
			}
		}
	}
}

// warnOfExpiryDaily is called by logins and readiness probes, so that a service
// which runs for months hears of it too, without a goroutine.
func (s *SSO) warnOfExpiryDaily(now time.Time) {
	last := s.warnedAt.Load()
	if now.Sub(time.Unix(last, 0)) >= 24*time.Hour && s.warnedAt.CompareAndSwap(last, now.Unix()) {
		s.warnOfExpiry()
	}
}

func (s *SSO) warnOfExpiry() {
	now := s.config.Now()
	s.warnedAt.Store(now.Unix())
	warn := func(what string, end time.Time) {
		date := end.UTC().Format(time.DateOnly)
		switch {
		case end.IsZero():
		case now.After(end):
			s.config.Logger.Warn("upvsauth: "+what+" has expired", "date", date)
		case end.Sub(now) <= expiryNotice:
			s.config.Logger.Warn("upvsauth: "+what+" expires soon", "date", date)
		}
	}
	for _, field := range slices.Sorted(maps.Keys(s.keys.byField)) {
		warn("the certificate of "+field, s.keys.byField[field].NotAfter)
	}
	if idp, err := s.idp.Current(); err == nil {
		warn("the IdP's metadata", idp.ValidUntil)
		for _, cert := range idp.Signing {
			if !s.isRetired(cert, idp.Signing, now) {
				warn("a signing certificate of the IdP", cert.NotAfter)
			}
		}
	}
}

// isRetired reports whether a certificate of the IdP is no longer accepted, and another has taken over.
func (s *SSO) isRetired(cert *x509.Certificate, all []*x509.Certificate, now time.Time) bool {
	return now.After(cert.NotAfter) && !s.config.AllowExpiredCertificates && idpmeta.HasSuccessor(cert, all, now)
}
