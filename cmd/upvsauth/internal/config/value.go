package config

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/claims"
)

// value is one YAML node of the file, or the absence of one. If the node has the wrong form, each
// method that reads it records a fault and returns the zero value, so that one run finds every fault.
// Faults do not quote the value, because a secret may have been pasted there. The exception is a value
// that is used as a file's name.
type value struct {
	doc  *document
	node *yaml.Node // nil if it is absent
	path string
	line int // of its key, or of its section if it is absent

	isFreeText bool // may hold any character; see freeText
}

func (v value) given() bool { return v.node != nil }

// fault records a fault once, however often its value is read.
func (v value) fault(format string, args ...any) {
	if f := (fault{v.line, v.path, fmt.Sprintf(format, args...)}); !slices.Contains(v.doc.faults, f) {
		v.doc.faults = append(v.doc.faults, f)
	}
}

// faulty reports whether the value, or one inside it, has a fault.
func (v value) faulty() bool {
	return slices.ContainsFunc(v.doc.faults, func(f fault) bool {
		rest, ok := strings.CutPrefix(f.path, v.path)
		return ok && (rest == "" || rest[0] == '.' || rest[0] == '[')
	})
}

func (v value) required() value {
	if !v.given() && !v.faulty() {
		v.fault("is missing")
	}
	return v
}

// child returns the value for a node inside v. It refuses a null, which would otherwise silently drop
// a guard, and an unexpanded template placeholder.
func (v value) child(node *yaml.Node, path string, line int) value {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	child := value{doc: v.doc, node: node, path: path, line: line}
	if node.ShortTag() == "!!null" {
		child.fault("has no value; give it one, or remove it")
		child.node = nil
	} else if isPlaceholder(node) {
		child.fault("%s", notFilledIn)
		child.node = nil
	}
	return child
}

func (v value) is(kind yaml.Kind) bool { return v.given() && v.node.Kind == kind }

// section is a YAML mapping. It remembers which keys were asked for, so that read can refuse the
// others.
type section struct {
	value
	values map[string]value
	known  []string
}

func (s *section) get(key string) value {
	s.known = append(s.known, key)
	if v, ok := s.values[key]; ok {
		return v
	}
	return value{doc: s.doc, path: s.below(key), line: s.line}
}

func (v value) below(key string) string { return strings.TrimPrefix(v.path+"."+key, ".") }

// entries calls each for the keys of a mapping, in the file's order.
func (v value) entries(each func(key string, v value)) {
	if !v.is(yaml.MappingNode) {
		if v.given() {
			v.fault("must be keys with values, such as {key: value}")
		}
		return
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(v.node.Content, 2) {
		key := pair[0].Value
		shown := strings.Trim(strconv.QuoteToGraphic(fmt.Sprintf("%.60s", key)), `"`)
		if child := v.child(pair[1], v.below(shown), pair[0].Line); seen[key] {
			child.fault("is given twice")
		} else {
			each(key, child)
		}
		seen[key] = true
	}
}

// namedEntries is entries for a mapping whose keys are the user's own names, which are compared with
// what a login or a token says.
func (v value) namedEntries(each func(name string, v value)) {
	v.entries(each)
	if v.is(yaml.MappingNode) {
		for pair := range slices.Chunk(v.node.Content, 2) {
			value{doc: v.doc, node: pair[0], path: v.path, line: pair[0].Line}.refuseDeceptive(pair[0].Value)
		}
	}
}

// peek returns v as a section, without refusing unknown keys.
func (v value) peek() *section {
	s := &section{value: v, values: map[string]value{}}
	v.entries(func(key string, child value) { s.values[key] = child })
	return s
}

// read calls reader if v is a mapping, and then refuses every key that reader did not ask for.
func (v value) read(reader func(*section)) {
	s := v.peek()
	if !v.is(yaml.MappingNode) {
		return
	}
	reader(s)
	for key, child := range s.values {
		if !slices.Contains(s.known, key) {
			child.fault("is not a known key; here they are %s", strings.Join(s.known, ", "))
		}
	}
}

// items returns the elements of a list. A single value counts as a list of one.
func (v value) items() (items []value) {
	switch {
	case !v.given():
		return nil
	case !v.is(yaml.SequenceNode):
		return []value{v}
	case len(v.node.Content) == 0:
		v.fault("is an empty list; fill it, or remove it")
	}
	for i, node := range v.node.Content {
		items = append(items, v.child(node, fmt.Sprintf("%s[%d]", v.path, i), node.Line))
	}
	return items
}

func (v value) choice(allowed ...string) string {
	text := v.scalar()
	if text != "" && !slices.Contains(allowed, text) {
		v.fault("must be one of %s", strings.Join(allowed, ", "))
		return ""
	}
	return text
}

func (v value) flag() bool {
	switch strings.ToLower(v.scalar()) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off", "":
	default:
		v.fault("must be true or false")
	}
	return false
}

const unbounded = math.MaxInt

func (v value) number(lowest, highest int) int {
	text := v.scalar()
	n, err := strconv.Atoi(text)
	switch {
	case text == "":
	case err == nil && n >= lowest && n <= highest:
		return n
	case highest == unbounded:
		v.fault("must be a whole number from %d up", lowest)
	default:
		v.fault("must be a whole number from %d to %d", lowest, highest)
	}
	return 0
}

func (v value) duration() time.Duration {
	text := v.scalar()
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if text != "" && (err != nil || d < time.Second) {
		v.fault("must be a second or more, with its unit, such as 30s, 20m or 8h")
		return 0
	}
	return d
}

func (v value) level() claims.Level {
	return claims.Level(v.number(int(claims.Level1), int(claims.Level4)))
}

func (v value) levels() claims.Levels {
	if !v.given() {
		return nil
	}
	table := claims.Levels{}
	// An invalid level is already a fault, so the Level1 that replaces it is never used.
	v.namedEntries(func(acr string, level value) { table[acr] = max(level.level(), claims.Level1) })
	return table
}
