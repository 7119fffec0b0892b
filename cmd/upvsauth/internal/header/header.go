// Package header compares the names of headers as a service would.
package header

// Spells reports whether a service could read the header name as want, which must be in lower case
// with hyphens. It ignores case and treats all separators alike, because PHP and CGI turn every
// separator into an underscore.
func Spells(name, want string) bool { return len(name) == len(want) && SpellsPrefix(name, want) }

// SpellsPrefix is [Spells] for the start of a name.
func SpellsPrefix(name, prefix string) bool {
	if len(name) < len(prefix) {
		return false
	}
	for i := range len(prefix) {
		c := name[i]
		switch {
		case 'A' <= c && c <= 'Z':
			c += 'a' - 'A'
		case (c < 'a' || c > 'z') && (c < '0' || c > '9'):
			c = '-'
		}
		if c != prefix[i] {
			return false
		}
	}
	return true
}
