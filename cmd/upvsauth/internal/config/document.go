package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

const maxFile = 1 << 20

// document is a file that is being read, and what is wrong with it so far.
type document struct {
	name     string
	faults   []fault
	contents map[*yaml.Node][]byte // of the files and variables that values name
}

func newDocument(name string) *document {
	return &document{name: name, contents: map[*yaml.Node][]byte{}}
}

type fault struct {
	line       int
	path, text string
}

// open parses a file, and returns its top level. It fails if the file is unreadable, too large, empty,
// or not a single YAML document. All other faults are collected in the document.
func open(name string) (value, error) {
	data, err := readFile(name)
	if err != nil {
		return value{}, err
	}
	// Invalid UTF-8, as from a Windows code page, is harmless in a comment. In a value, tidy refuses
	// it.
	text := bytes.ToValidUTF8(textfile.Lines(data), []byte("\uFFFD"))
	text = bytes.ReplaceAll(text, []byte("\u00A0"), []byte(" ")) // no-break spaces, from copying a web page
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var root yaml.Node
	err = decoder.Decode(&root)
	if errors.Is(err, io.EOF) {
		return value{}, fmt.Errorf(`%s is empty; "upvsauth init" writes one to start from`, name)
	}
	for err == nil {
		var next yaml.Node
		err = decoder.Decode(&next)
		if err == nil && next.Content[0].ShortTag() != "!!null" {
			return value{}, fmt.Errorf("%s:%d: a second YAML document begins here, and would be ignored", name, next.Line)
		}
	}
	if syntax, ok := errors.AsType[*yaml.LoadError](err); ok {
		return value{}, fmt.Errorf("%s:%d: this is not YAML: %s", name, max(syntax.Mark.Line, 1), syntaxFault(syntax, text))
	} else if !errors.Is(err, io.EOF) {
		return value{}, fmt.Errorf("%s is not YAML: %w", name, err)
	}
	return value{doc: newDocument(name), node: root.Content[0], line: root.Content[0].Line}, nil
}

// syntaxFault describes a YAML syntax error. It uses the parser's message, unless the line shows a
// common mistake.
func syntaxFault(syntax *yaml.LoadError, file []byte) string {
	lines := bytes.Split(file, []byte("\n"))
	at := syntax.Mark.Line
	if at > 0 && at <= len(lines) {
		switch line := bytes.TrimSpace(lines[at-1]); {
		case placeholder.Match(line):
			return "the line " + notFilledIn
		case bytes.HasPrefix(line, []byte("```")):
			return "the line is a fence from Markdown; remove it"
		}
	}
	text := syntax.Message
	if begun := syntax.ContextMark.Line; begun > 0 && begun != syntax.Mark.Line {
		text += fmt.Sprintf(", in what begins on line %d", begun)
	}
	return text + ". Indent with spaces, and quote a value that holds { or : or #"
}

func readFile(name string) ([]byte, error) {
	file, err := os.Open(name) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s is larger than 1 MiB", name)
	}
	return data, err
}

func (d *document) err() error {
	slices.SortStableFunc(d.faults, func(a, b fault) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, f := range d.faults {
		errs = append(errs, fmt.Errorf("%s:%d: %s %s", d.name, f.line, cmp.Or(f.path, "the file"), f.text))
	}
	return errors.Join(errs...)
}

// libraryFields maps the names in the library's errors to the values that they came from.
type libraryFields map[string]value

func (fields libraryFields) add(name string, v value) value {
	fields[name] = v
	return v
}

// explain records each line of an error from a library constructor as a fault, at the line and under
// the key that the field came from. A line that names no known field is recorded for section.
func (fields libraryFields) explain(err error, section value) {
	if err == nil {
		return
	}
	for line := range strings.Lines(err.Error()) {
		words := strings.Fields(line)
		at := section
		if len(words) > 1 && strings.HasSuffix(words[0], ":") && strings.ToLower(words[0]) == words[0] {
			words = words[1:] // the package's name
		}
		located := false
		for i, word := range words {
			name := strings.TrimRight(word, ":,")
			if field, known := fields[name]; known {
				words[i] = field.path + word[len(name):]
				if !located {
					at = field
					located = true
				}
			}
		}
		if !at.faulty() || !located { // otherwise it is a consequence of a fault that is already recorded
			at.fault("%s", predicate(strings.Join(words, " "), at.path))
		}
	}
}

// predicate rewrites a library's message so that it makes a sentence after the key at path, with which
// every fault begins.
func predicate(message, path string) string {
	if rest, ok := strings.CutPrefix(message, path+" "); ok {
		return rest
	}
	return "cannot be used: " + strings.TrimPrefix(message, path+": ")
}
