package dpop

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"
)

// nonceStep is how long one nonce is handed out. It is then accepted for as long again.
const nonceStep = 2 * time.Minute

// nonce returns the nonce for a time. It is an HMAC of the time step, so instances need no shared
// state.
func (b *Binding) nonce(at time.Time) string {
	mac := hmac.New(sha256.New, b.config.NonceKey)
	_, _ = fmt.Fprint(mac, "upvsauth dpop nonce ", b.origin, " ", at.Unix()/int64(nonceStep.Seconds()))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}

// isRecentNonce accepts the current nonce and the previous one. It also accepts the next one, which
// an instance whose clock is ahead may have issued.
func (b *Binding) isRecentNonce(nonce string, now time.Time) bool {
	for _, shift := range []time.Duration{0, -nonceStep, nonceStep} {
		if hmac.Equal([]byte(nonce), []byte(b.nonce(now.Add(shift)))) {
			return true
		}
	}
	return false
}
