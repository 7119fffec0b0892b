package docs

import (
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const limits = "docs/reference/limits.md"

// The limits belong to many packages, and most are not exported, so this test reads them from the source.
func TestLimitsAreThoseOfTheCode(t *testing.T) {
	t.Parallel()
	in := func(folder string) func(string) int64 { return testkit.ParseSource(t, folder+"/*.go").Number }
	websso, saml2, intake := in("middleware/websso"), in("internal/sso/saml2"), in("internal/common/intake")
	middleware, retries := in("middleware"), in("internal/sso/retry")("maxJobs")

	const loginSize = 33 << 10
	loginsThatFit := intake("ordinaryCapacity") / (loginSize + intake("chunkSize")) / 100 * 100 // rounded down to hundreds

	// These are the figures in the first two cells of each row, in the page's order. A repeated figure counts once.
	for heading, want := range map[string][][]int64{
		"Times": {
			{in("internal/sso/cookie")("PendingLifetime")},
			{saml2("clockSkew")},
			{in("internal/token/accesstoken")("Leeway")},
			{websso("maxReadTime")},
			{in("internal/sso/stored")("ReadTimeout")},
			{websso("writeTimeout")},
			{websso("maxExtensionWait")},
		},
		"Sizes": {
			{saml2("MaxForm")},
			{saml2("maxQuery"), saml2("MaxInflated")},
			{in("internal/token/jose")("MaxToken")},
			{in("internal/sso/site")("maxTarget")},
			{middleware("maxDiscarded"), middleware("maxDiscardTime")},
		},
		"Limits that all requests share": {
			{intake("MaxOrdinarySize"), intake("ordinaryCapacity"), loginsThatFit, loginSize},
			{intake("largeCapacity")},
			{middleware("maxDiscarding")},
			{retries},
			{retries},
		},
		"Limits that you can set": {
			{websso("defaultMaxSessions")},
			{in("middleware/bearer")("defaultCacheBytes")},
		},
	} {
		rows := slices.Concat(testkit.Manual(t, limits).Section(heading).Tables()...)
		rows = slices.DeleteFunc(rows, func(row []string) bool {
			isLogLine := len(row) == 2                                           // see TestQuotedLogLinesExist
			isGateways := len(row) == 4 && strings.HasPrefix(row[3], "`limits.") // see TestManualHasTheDefaultLimits
			return isLogLine || isGateways
		})
		if len(rows) != len(want) {
			t.Errorf("%s: the page has %d rows, and this test %d", heading, len(rows), len(want))
			continue
		}
		for i, row := range rows {
			if got := slices.Compact(testkit.Figures(row[0] + "; " + row[1])); !slices.Equal(got, want[i]) {
				t.Errorf("%s: the page has %v, and the code %v", row[0], got, want[i])
			}
		}
	}
}
