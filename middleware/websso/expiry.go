package websso

import (
	"maps"
	"slices"
	"time"
)

const expiryNotice = 30 * 24 * time.Hour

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
			warn("a signing certificate of the IdP", cert.NotAfter)
		}
	}
}
