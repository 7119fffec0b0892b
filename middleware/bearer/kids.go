package bearer

import (
	"slices"

	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// maxKids bounds each list of a kidLog, because strangers choose kids.
const maxKids = 256

// kidLog knows the kids on which the issuer has spoken. Between fetches, it
// tells a key that is gone or made up (401) from one that may be new (503).
// It holds digests, because a kid may be as long as a token.
type kidLog struct {
	listed []digest // in the issuer's sets, the latest first
	wanted []digest // seen in tokens since the last fetch began
	asking []digest // wanted when the running fetch began
	asked  []digest // wanted when the last good fetch began
}

func withKid(kids []digest, kid digest) []digest {
	if len(kids) == maxKids || slices.Contains(kids, kid) {
		return kids
	}
	return append(kids, kid)
}

func (l *kidLog) want(kid digest) { l.wanted = withKid(l.wanted, kid) }

func (l *kidLog) fetchBegan() { l.asking, l.wanted = l.wanted, nil }

func (l *kidLog) fetchBrought(kids []string) {
	var listed []digest
	for _, kid := range kids {
		listed = withKid(listed, accesstoken.DigestOf(kid))
	}
	for _, kid := range l.listed {
		listed = withKid(listed, kid)
	}
	l.listed, l.asked = listed, l.asking
}

func (l *kidLog) answered(kid digest) bool {
	return slices.Contains(l.listed, kid) || slices.Contains(l.asked, kid)
}
