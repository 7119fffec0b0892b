package inspect_test

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
)

func TestAnUnsupportedAlgorithmIsNotBlamedOnTheCertificate(t *testing.T) {
	t.Parallel()
	for cause, want := range map[string]string{
		`the Response's signature does not verify: its DigestMethod "urn:x" is an unsupported algorithm`: "RSA-SHA256",
		`the query's SigAlg "urn:x" is an unsupported algorithm`:                                         "RSA-SHA256",
		`the Response's signature does not verify`:                                                       "new certificate",
	} {
		if advice := inspect.Remedies(cause); len(advice) != 1 || !strings.Contains(advice[0], want) {
			t.Errorf("%s: %q", cause, advice)
		}
	}
}
