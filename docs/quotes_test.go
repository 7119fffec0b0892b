package docs

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// composed are the quoted messages that the code puts together from several strings.
var composed = [][]string{
	{"a signing certificate of the IdP", " expires soon"},
	{"the certificate of ", "SigningKey", " expires soon"},
	{"the certificate of ", "SigningKey", " has expired"},
	{"signed with ", "a certificate that is not in the metadata"},
}

// wantInSource fails unless each quote is in a string literal. An operator searches the log for these words.
func wantInSource(t *testing.T, page string, quotes, literals []string) {
	t.Helper()
	for _, quote := range quotes {
		parts := []string{quote}
		if i := slices.IndexFunc(composed, func(parts []string) bool { return strings.Join(parts, "") == quote }); i >= 0 {
			parts = composed[i]
		}
		for _, part := range parts {
			if !slices.ContainsFunc(literals, func(literal string) bool { return strings.Contains(literal, part) }) {
				t.Errorf("%s quotes %q, which the code never says", page, part)
			}
		}
	}
}

func TestQuotedLogLinesExist(t *testing.T) {
	t.Parallel()
	// The commands inspect and rehearse are left out, because they too only quote messages.
	literals := testkit.ParseSource(t, "middleware/*.go", "middleware/websso/*.go", "internal/common/*/*.go", "internal/sso/*/*.go",
		"cmd/upvsauth/gateway.go", "cmd/upvsauth/internal/gateway/*.go", "cmd/upvsauth/internal/logqueue/*.go").Strings()
	severalWords := regexp.MustCompile(`^[\pL\d:,']+( [\pL\d:,'-]+)+$`)
	command := regexp.MustCompile(`^(upvsauth|go|systemctl|journalctl|kubectl|openssl) `)

	texts := map[string]string{}
	for name, page := range testkit.ManualPages(t, "docs/runbooks/*.md") {
		texts[name] = page.Text
	}
	texts[limits] = testkit.Manual(t, limits).Text
	found := 0
	for name, text := range texts {
		quotes := slices.DeleteFunc(testkit.CodeSpans(text), func(span string) bool {
			return !severalWords.MatchString(span) || command.MatchString(span)
		})
		wantInSource(t, name, quotes, literals)
		found += len(quotes)
	}
	if found < 20 {
		t.Errorf("only %d quotes were found", found)
	}
}

// Words such as "has expired" occur in many messages, so these must be in the checks of a SAML message.
func TestQuotedCausesOfAFailedLoginExist(t *testing.T) {
	t.Parallel()
	const page = "docs/runbooks/logins-fail.md"
	causes := testkit.Manual(t, page).Section("The browser stops at your service").Table(1).CodeSpans(0)
	wantInSource(t, page, causes, testkit.ParseSource(t, "internal/sso/saml2/*.go").Strings())
}
