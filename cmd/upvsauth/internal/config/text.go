package config

import (
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
)

// placeholder matches the unexpanded variables of shells, Kubernetes and template engines. It does not
// match /odata/$metadata, /{$}, %C3%BA or ctl00$Main$ID, which are meant literally.
var placeholder = regexp.MustCompile(strings.Join([]string{
	`\$\{\w[^}]*\}`, `\$\(\w.*\)`, `(^|\W)\$([A-Z][A-Z\d_]+\b|[a-z]+_\w|(?i:env):)`,
	`\{\{.*\}\}`, `\{%.*%\}`, `<%.*%>`, `#\{\w.*\}`, `%[A-F]?[G-Z_][A-Z\d_]*%`,
	`^(<[\w .-]+>|@[A-Z\d_]+@|__[A-Z\d_]+__|%\w+%)$`,
}, "|"))

const notFilledIn = "has a placeholder, and nothing fills it in; write {env: NAME} to take the whole value from a variable, or put !!str before a text that is meant as it stands"

func isPlaceholder(node *yaml.Node) bool {
	switch {
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!":
		return !strings.HasPrefix(node.ShortTag(), "!!") // such as !ENV
	case node.Kind == yaml.MappingNode:
		return len(node.Content) > 0 && node.Content[0].Kind == yaml.MappingNode // as YAML reads {{ name }}
	}
	return placeholder.MatchString(node.Value)
}

// fromVariable reports whether the value is {env: NAME}.
func (v value) fromVariable() bool {
	return v.is(yaml.MappingNode) && len(v.node.Content) == 2 && v.node.Content[0].Value == "env"
}

// variable returns the content of the variable that v names.
func (v value) variable() string {
	name := v.literal()
	if name != "" && os.Getenv(name) == "" {
		v.fault("names a variable that is not set, or is empty")
	}
	return os.Getenv(name)
}

// scalar reads a single value, which may come from a variable.
func (v value) scalar() string {
	if !v.fromVariable() {
		return v.literal()
	}
	if content := v.peek().get("env").variable(); content != "" {
		return v.tidy(content)
	}
	return ""
}

func (v value) literal() string {
	if v.is(yaml.ScalarNode) {
		return v.tidy(v.node.Value)
	}
	if v.given() {
		v.fault("must be a single value")
	}
	return ""
}

func (v value) tidy(text string) string {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		v.fault("is empty; give it a value, or remove it")
	case strings.ContainsRune(text, '\uFFFD'):
		v.fault("is not in UTF-8 or UTF-16; save the file as UTF-8")
	case strings.ContainsAny(text, "“”„‘’"):
		v.fault("has typographic quotes; use plain ones")
	case v.refuseDeceptive(text):
	default:
		return text
	}
	return ""
}

// deceptive matches a character that makes a name differ from the one that its reader sees. Its
// groups hold that character. A dash between spaces, and a whole word in Cyrillic or Greek, are
// ordinary text.
var deceptive = regexp.MustCompile(strings.Join([]string{
	`([\p{Cf}\p{Zl}\p{Zp}\x{34F}\x{115F}\x{1160}\x{2800}\x{3164}\x{FE00}-\x{FE0F}\x{FFA0}])`, // invisible
	`([^\P{Cc}\t\r\n]|[^\P{Zs} ])`,          // control characters, and unusual spaces
	`([\x{2044}\x{2215}\x{FF01}-\x{FF5E}])`, // other slashes, and full-width ASCII
	`\S([\x{2010}-\x{2015}\x{2212}])\S`,     // a dash in place of a hyphen
	`\p{Latin}([\p{Cyrillic}\p{Greek}])|([\p{Cyrillic}\p{Greek}])\p{Latin}`,
}, "|"))

// refuseDeceptive records a fault and returns true if v's text has a deceptive character.
func (v value) refuseDeceptive(text string) bool {
	match := deceptive.FindStringSubmatch(text)
	if match == nil || v.isFreeText || v.meantAsItStands() {
		return false
	}
	character, _ := utf8.DecodeRuneInString(strings.Join(match[1:], ""))
	v.fault("has the character %U, which is invisible or looks like another; type the text again, or put !!str before it if it is meant", character)
	return true
}

// meantAsItStands reports whether !!str stands before the text, or before the name of its variable.
func (v value) meantAsItStands() bool {
	node := v.node
	if v.fromVariable() {
		node = node.Content[1]
	}
	return node.Style&yaml.TaggedStyle != 0 && node.ShortTag() == "!!str"
}

// text reads a string. It refuses a YAML boolean, because nobody means a prefix or a role that is
// called "false".
func (v value) text() string {
	if v.is(yaml.ScalarNode) && v.node.ShortTag() == "!!bool" {
		v.fault(notASwitch)
		return ""
	}
	return v.scalar()
}

// freeText marks v as a title or a file's name. No request is compared with those, so a character that
// looks like another does no harm.
func (v value) freeText() value {
	v.isFreeText = true
	return v
}

const notASwitch = "is not a switch; give it a value, or remove it"

var switchWord = regexp.MustCompile(`(?i)^(true|false|yes|no|on|off|0|1|all|none|null|nil|(en|dis)abled?)$`)

// names is items for a key whose name suggests a boolean. It refuses a word such as "yes", which would
// otherwise be a list of one name.
func (v value) names() []value {
	if v.is(yaml.ScalarNode) && switchWord.MatchString(v.node.Value) {
		v.fault(notASwitch)
		return nil
	}
	return v.textItems()
}

// textItems is items for a list of free texts. It refuses a bare a, b, which YAML reads as one text.
// In quotes or inside a list, a comma is part of the text, as in a company's name or a DN.
func (v value) textItems() []value {
	const quotedOrTagged = yaml.SingleQuotedStyle | yaml.DoubleQuotedStyle | yaml.TaggedStyle
	bare := v.fromVariable() || v.is(yaml.ScalarNode) && v.node.Style&quotedOrTagged == 0
	if bare && strings.Contains(v.scalar(), ",") {
		v.fault(`has a comma, but is one text; write a list as [a, b], or ["a, b"] if the comma is part of the text`)
		return nil
	}
	return v.items()
}

func (v value) texts() (texts []string) {
	for _, item := range v.textItems() {
		texts = append(texts, item.text())
	}
	return texts
}
