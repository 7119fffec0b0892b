package websso

import (
	"errors"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// warnOfSigner takes the error of a message's verification, which may be nil. If the error suggests
// that the IdP has changed its certificate, it warns the operator, and asks for a download of the
// metadata. The message stays refused, because a request must not wait for that download. The warning
// has no text from the message.
func (s *SSO) warnOfSigner(err error, now time.Time) {
	switch {
	case errors.Is(err, saml2.ErrUnknownSigner):
		s.onUnknownSigner(now)
	case errors.Is(err, saml2.ErrSignerOutOfDate):
		s.idp.RefreshSoon() // the IdP may have renewed the certificate for the same key
		if count, due := s.outOfDateSigners.Add(now); due {
			s.config.Logger.Warn("upvsauth: a SAML message is signed with a certificate of the IdP that has expired or is not valid yet", "messages", count,
				"remedy", "Check this machine's clock. If it is right and logins fail, load the IdP's new metadata; see docs/runbooks/idp-certificate.md")
		}
	}
}

// onUnknownSigner is called for each message whose signature no key of the IdP's metadata verifies.
func (s *SSO) onUnknownSigner(now time.Time) {
	s.idp.RefreshSoon()
	if count, due := s.unknownSigners.Add(now); due {
		s.config.Logger.Warn("upvsauth: a SAML message is signed with an unknown certificate", "messages", count,
			"remedy", "Anyone can send such a message. If logins fail too, the IdP has changed its certificate. Get its new metadata from NASES, "+
				"and load it as RolloverIdPMetadata, or as saml.rollover_idp_metadata in the gateway; see docs/runbooks/idp-certificate.md")
	}
}
