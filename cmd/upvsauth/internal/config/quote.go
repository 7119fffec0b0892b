package config

import "strconv"

// Quote returns text as a YAML value that [Load] reads as that text, and never as a placeholder.
func Quote(text string) string {
	if placeholder.MatchString(text) {
		return "!!str " + strconv.Quote(text)
	}
	return strconv.Quote(text)
}
