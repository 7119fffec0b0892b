package glue

import (
	"net/http"
	"strings"
)

// IsNavigation reports whether r is a browser's GET of a top-level page. Only
// such a request is redirected to the login; a fetch, a frame, a prefetch or a
// form POST could not come back from it.
func IsNavigation(r *http.Request) bool {
	// The destination is "empty" once a service worker has passed a navigation on.
	dest := r.Header.Get("Sec-Fetch-Dest")
	return r.Method == http.MethodGet && WantsPage(r) &&
		(dest == "" || dest == "document" || dest == "empty") && r.Header.Get("Sec-Purpose") == ""
}

// WantsPage reports whether a person will look at the answer to r.
func WantsPage(r *http.Request) bool {
	acceptsHTML := strings.Contains(r.Header.Get("Accept"), "text/html")
	switch r.Header.Get("Sec-Fetch-Mode") {
	case "navigate":
		return true
	case "":
		return acceptsHTML && r.Header.Get("X-Requested-With") == ""
	case "same-origin":
		// A service worker that passes a navigation on with options of its own
		// changes the mode, but keeps this header, which only navigations have.
		return acceptsHTML && r.Header.Get("Upgrade-Insecure-Requests") != ""
	}
	return false
}
