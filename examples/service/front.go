package main

import "net/http"

// frontEnd stands in for a static site on another origin, which knows only the service's URL.
func frontEnd(serviceURL string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		render(w, http.StatusOK, "front.html", view{language: languageOf(r), ServiceURL: serviceURL})
	}
}
