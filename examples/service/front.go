package main

import (
	_ "embed"
	"html/template"
	"net/http"
)

//go:embed front.html
var frontHTML string

// frontEnd stands in for a static site on another origin, which knows only the service's URL.
func frontEnd(serviceURL string) http.Handler {
	page := template.Must(template.New("").Parse(frontHTML))
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _ = page.Execute(w, serviceURL) })
}
