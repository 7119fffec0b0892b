package middleware_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestManualListsTheGuards(t *testing.T) {
	t.Parallel()
	page, source := testkit.Manual(t, "docs/reference/guards.md"), testkit.ParseSource(t, "middleware/*.go")
	var guards, methods []string
	for _, call := range page.Section("The guards").Table(0).CodeSpans(0) {
		name, _, _ := strings.Cut(call, "(")
		guards = append(guards, name)
	}
	testkit.WantDocumented(t, guards, source.Functions("", "func(http.Handler) http.Handler"))

	for _, method := range page.Table(0).CodeSpans(0) {
		methods = append(methods, strings.TrimPrefix(method, "auth."))
	}
	testkit.WantDocumented(t, methods, source.Functions("*Auth", "http.Handler"))
}

// TestEveryCodeHasPagesAndARemedy checks their statuses.
func TestManualListsTheCodes(t *testing.T) {
	t.Parallel()
	table := testkit.Manual(t, "docs/reference/errors.md").Section("From the library and the gateway").Table(0)
	codes := testkit.ParseSource(t, "middleware/*.go").Constants("Code")
	testkit.WantDocumented(t, table.CodeSpans(0), slices.Collect(maps.Values(codes)))
}
