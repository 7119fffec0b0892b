package middleware

import (
	"cmp"
	"context"
	"net/http"

	"golang.org/x/text/language"
)

// Language returns the language of our pages for r, "sk" or "en". Inside Required or Optional, and
// in [Config.WriteRefusal], it follows [Config.Language] and [Config.DefaultLanguage]. Elsewhere it
// uses only Accept-Language. After a visit to the IdP, it is the language in which the login or the
// logout began.
func Language(r *http.Request) string {
	if carried, ok := r.Context().Value(languageKey{}).(string); ok {
		return carried
	}
	config := &chainEntryOf(r).auth.config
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

type languageKey struct{}

// withLanguage makes [Language] return name for r, if name is a language that we have.
func withLanguage(r *http.Request, name string) *http.Request {
	if !knownLanguage(name) {
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), languageKey{}, name))
}

func knownLanguage(name string) bool { return name == "sk" || name == "en" }
