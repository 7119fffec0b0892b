package bearer

import (
	"slices"

	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// maxKids bounds each list of a kidLog, because anonymous clients can send any kid.
const maxKids = 256

// kidLog records the kids for which we know the issuer's answer: those that it has published, and
// those that were missing from a key set fetched after a token named them. Between fetches, this
// tells a withdrawn or made-up kid (401) from one that may be new (503). It holds digests, because
// a kid may be as long as a token.
type kidLog struct {
	listed []digest // in any key set of the issuer's, the latest first
	wanted []digest // seen in tokens that failed to verify since the last fetch began
	asking []digest // wanted when the running fetch began
	asked  []digest // wanted when the last good fetch began
}

// withKid adds kid to kids, unless it is there already or the list is full.
func withKid(kids []digest, kid digest) []digest {
	if len(kids) == maxKids || slices.Contains(kids, kid) {
		return kids
	}
	return append(kids, kid)
}

func (l *kidLog) want(kid digest) { l.wanted = withKid(l.wanted, kid) }

func (l *kidLog) fetchBegan() { l.asking, l.wanted = l.wanted, nil }

func (l *kidLog) fetchSucceeded(kids []string) {
	var listed []digest
	for _, kid := range kids {
		listed = withKid(listed, accesstoken.DigestOf(kid))
	}
	for _, kid := range l.listed {
		listed = withKid(listed, kid)
	}
	l.listed, l.asked = listed, l.asking
}

// answered reports whether the issuer has ever published kid, or the last good fetch looked for it.
func (l *kidLog) answered(kid digest) bool {
	return slices.Contains(l.listed, kid) || slices.Contains(l.asked, kid)
}
