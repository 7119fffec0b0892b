package config

import (
	"os"
	"regexp"
	"strings"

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
	default:
		return text
	}
	return ""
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

const notASwitch = "is not a switch; give it a value, or remove it"

var switchWord = regexp.MustCompile(`(?i)^(true|false|yes|no|on|off|0|1|all|none|null|nil|(en|dis)abled?)$`)

// names is items for a key whose name suggests a boolean. It refuses a word such as "yes", which would
// otherwise be a list of one name.
func (v value) names() []value {
	if v.is(yaml.ScalarNode) && switchWord.MatchString(v.node.Value) {
		v.fault(notASwitch)
		return nil
	}
	return v.items()
}

func (v value) texts() (texts []string) {
	for _, item := range v.items() {
		texts = append(texts, item.text())
	}
	return texts
}
