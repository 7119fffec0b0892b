package middleware

import (
	"cmp"
	"net/http"

	"golang.org/x/text/language"
)

// Language returns "sk" or "en": the language that our pages have for r. Inside
// Required or Optional, and in a refusal's writer, it follows [Config.Language]
// and [Config.DefaultLanguage]. Elsewhere it goes by the browser alone.
func Language(r *http.Request) string {
	config := &originOf(r).auth.config
	if config.Language != nil {
		if chosen := config.Language(r); knownLanguage(chosen) {
			return chosen
		}
	}
	const longestRealHeader = 256
	var tags []language.Tag
	if header := r.Header.Get("Accept-Language"); len(header) <= longestRealHeader {
		tags, _, _ = language.ParseAcceptLanguage(header)
	}
	for _, tag := range tags {
		switch base, _ := tag.Base(); base.String() {
		case "sk", "cs": // readers of Czech know Slovak better than English
			return "sk"
		case "en":
			return "en"
		case "mul": // the wildcard
			return cmp.Or(config.DefaultLanguage, "sk")
		}
	}
	if len(tags) == 0 {
		return cmp.Or(config.DefaultLanguage, "sk")
	}
	return cmp.Or(config.DefaultLanguage, "en")
}

func knownLanguage(name string) bool { return name == "sk" || name == "en" }
