package upvstest_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestManualListsThePersonas(t *testing.T) {
	t.Parallel()
	var documented, actual, functions []string
	codes := map[string]string{}
	for _, p := range upvstest.Personas() {
		actual = append(actual, fmt.Sprint(p.Name, " at level ", p.Level))
		codes[p.Name] = fmt.Sprint(p.DelegationType)
	}
	for _, row := range testkit.Manual(t, "docs/testing.md").Section("The personas").Table(0) {
		function := strings.TrimSuffix(testkit.CodeSpans(row[0])[0], "()")
		name := testkit.CodeSpans(row[1])[0]
		functions = append(functions, function)
		documented = append(documented, name+" at level "+row[3])
		if !strings.EqualFold(function, strings.ReplaceAll(name, "-", "")) {
			t.Errorf("%s() is not the persona %s", function, name)
		}
		if code := regexp.MustCompile(`code (\d+)`).FindStringSubmatch(row[2]); code != nil && code[1] != codes[name] {
			t.Errorf("the manual gives %s code %s, and it has %s", name, code[1], codes[name])
		}
	}
	testkit.WantDocumented(t, documented, actual)
	testkit.WantDocumented(t, functions, testkit.ParseSource(t, "upvstest/*.go").Functions("", "Persona"))
}
