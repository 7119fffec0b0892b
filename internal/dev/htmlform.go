// Package dev holds code that the upvsauth command, the test IdP and our tests share, and that a
// service never needs. It makes self-signed keys, submits the forms of our own pages, and explains
// a SAML message to a developer. That last part reads unverified input on purpose, so the
// middleware must not import dev.
package dev

import (
	"context"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

var (
	form   = regexp.MustCompile(`<form method="post" action="([^"]*)"`)
	hidden = regexp.MustCompile(`<input type="hidden" name="([^"]*)" value="([^"]*)"`)
)

// ReadForm returns the action and hidden fields of a page with one form, or "".
func ReadForm(page []byte) (action string, fields url.Values) {
	match := form.FindSubmatch(page)
	if match == nil {
		return "", nil
	}
	fields = url.Values{}
	for _, input := range hidden.FindAllSubmatch(page, -1) {
		fields.Set(html.UnescapeString(string(input[1])), html.UnescapeString(string(input[2])))
	}
	return html.UnescapeString(string(match[1])), fields
}

// Navigation returns a browser's GET of address or, with fields, its POST.
func Navigation(ctx context.Context, address string, fields url.Values) (*http.Request, error) {
	method := http.MethodGet
	if fields != nil {
		method = http.MethodPost
	}
	r, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(fields.Encode()))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Accept", "text/html")
	r.Header.Set("Accept-Language", "en")
	if fields != nil {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return r, nil
}
