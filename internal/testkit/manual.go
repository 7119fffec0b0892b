package testkit

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Markdown is a page of the manual, or a part of one.
type Markdown struct {
	t    testing.TB
	name string
	Text string // with LF line endings, whatever the checkout has
}

// InRepository returns the path of a file that is named from the repository's root.
func InRepository(name string) string {
	for dir := Must(os.Getwd()); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "internal", "testkit")); err == nil {
			return filepath.Join(dir, name)
		}
	}
	panic("the test runs outside the repository")
}

// Manual reads a page that is named from the repository's root.
func Manual(t testing.TB, name string) Markdown {
	return Markdown{t, name, strings.ReplaceAll(string(Must(os.ReadFile(InRepository(name)))), "\r\n", "\n")}
}

// ManualPages reads the pages that match a pattern, by their names. It fails the test if there is none.
func ManualPages(t testing.TB, pattern string) map[string]Markdown {
	t.Helper()
	pages := map[string]Markdown{}
	for _, path := range Must(filepath.Glob(InRepository(pattern))) {
		name := filepath.ToSlash(Must(filepath.Rel(InRepository("."), path)))
		pages[name] = Manual(t, name)
	}
	if len(pages) == 0 {
		t.Fatalf("no page matches %s", pattern)
	}
	return pages
}

// Section returns the text between a heading and the next heading, of any level below the title.
func (m Markdown) Section(heading string) Markdown {
	m.t.Helper()
	_, rest, found := strings.Cut(m.Text, "## "+heading+"\n")
	if !found {
		m.t.Fatalf("%s has no heading %q", m.name, heading)
	}
	text, _, _ := strings.Cut(rest, "\n##")
	return Markdown{m.t, m.name + ", under " + heading + ",", text + "\n"}
}

// Blocks returns the blocks of code in a language. Those in a list keep their indentation.
func (m Markdown) Blocks(language string) (code []string) {
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?) *```").FindAllStringSubmatch(m.Text, -1) {
		code = append(code, block[1])
	}
	return code
}

// Table is the cells of a Markdown table, by row, without its header.
type Table [][]string

// Tables returns all the tables.
func (m Markdown) Tables() (tables []Table) {
	for _, match := range regexp.MustCompile(`(?m)^ *\|[-|: ]+\|\n((?: *\|.*\n)+)`).FindAllStringSubmatch(m.Text, -1) {
		var table Table
		for line := range strings.Lines(match[1]) {
			cells := strings.Split(line, "|")
			for i := range cells {
				cells[i] = strings.TrimSpace(cells[i])
			}
			table = append(table, cells[1:len(cells)-1])
		}
		tables = append(tables, table)
	}
	return tables
}

// Table returns a table by its position, counted from 0.
func (m Markdown) Table(index int) Table {
	m.t.Helper()
	tables := m.Tables()
	if index >= len(tables) {
		m.t.Fatalf("%s has only %d tables", m.name, len(tables))
	}
	return tables[index]
}

// CodeSpans returns the code spans of a whole column.
func (table Table) CodeSpans(column int) (spans []string) {
	for _, row := range table {
		spans = append(spans, CodeSpans(row[column])...)
	}
	return spans
}

// CodeSpans returns what text has between backticks, outside its blocks of code.
func CodeSpans(text string) (spans []string) {
	for _, span := range regexp.MustCompile("(?s)```.*?```|`([^`]+)`").FindAllStringSubmatch(text, -1) {
		if span[1] != "" {
			spans = append(spans, strings.Join(strings.Fields(span[1]), " "))
		}
	}
	return spans
}

// Figures returns the numbers in text, with times in nanoseconds and sizes in bytes. A number may be
// a word if a unit follows it, as in "two minutes".
func Figures(text string) (figures []int64) {
	const unit = `(millisecond|second|minute|hour|kib|mib)`
	words := map[string]float64{"a quarter of a": 0.25, "half a": 0.5, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "ten": 10}
	units := map[string]time.Duration{
		"": 1, "kib": 1 << 10, "mib": 1 << 20, "millisecond": time.Millisecond, "second": time.Second, "minute": time.Minute, "hour": time.Hour,
	}
	figure := regexp.MustCompile(`\b(\d+(?:,\d{3})*)(?: ` + unit + `)?|\b(a quarter of a|half a|\w+) ` + unit)
	for _, match := range figure.FindAllStringSubmatch(strings.ToLower(text), -1) {
		number, isWord := words[match[3]]
		if !isWord {
			number, _ = strconv.ParseFloat(strings.ReplaceAll(match[1], ",", ""), 64) // an unknown word gives 0
		}
		figures = append(figures, int64(number*float64(units[match[2]+match[4]])))
	}
	return figures
}

// WantDocumented fails unless the manual lists exactly what the code has, in any order.
func WantDocumented(t testing.TB, documented, actual []string) {
	t.Helper()
	if len(actual) == 0 {
		t.Error("nothing was found in the code")
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(actual))) {
		if !slices.Contains(documented, name) {
			t.Errorf("the manual lacks %q", name)
		}
	}
	for _, name := range documented {
		if !slices.Contains(actual, name) {
			t.Errorf("the manual has %q, and the code does not", name)
		}
	}
}
