package idpmeta

import (
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// withRollover returns idp with the signing certificates of rollover added. rollover may be nil.
func withRollover(idp, rollover *saml2.Entity) (*saml2.Entity, error) {
	if rollover == nil {
		return idp, nil
	}
	if rollover.ID != idp.ID {
		return nil, fmt.Errorf("RolloverIdPMetadata is for %.200q, but the IdP's metadata is for %.200q; both must be from the same environment", rollover.ID, idp.ID)
	}
	merged := *idp
	merged.Signing = slices.Clone(idp.Signing)
	for _, cert := range rollover.Signing {
		if !slices.ContainsFunc(merged.Signing, cert.Equal) {
			merged.Signing = append(merged.Signing, cert)
		}
	}
	// ValidUntil only causes warnings, and the end of the older file needs none.
	if lastEnd(rollover.Signing).After(lastEnd(idp.Signing)) {
		merged.ValidUntil = rollover.ValidUntil
	}
	return &merged, nil
}

func lastEnd(certs []*x509.Certificate) time.Time {
	return slices.MaxFunc(certs, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
}

// HasSuccessor reports whether one of certs takes over from cert without a gap, and is not past its own end.
func HasSuccessor(cert *x509.Certificate, certs []*x509.Certificate, now time.Time) bool {
	handover := cert.NotAfter.Add(time.Second)
	if now.After(handover) {
		handover = now
	}
	return slices.ContainsFunc(certs, func(next *x509.Certificate) bool { return saml2.ValidAt(next, handover) })
}
