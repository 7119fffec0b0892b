package login

import (
	"net/http"
	"strings"
)

// IsNavigation reports whether r is a browser's GET of a top-level page. Only
// such a request is redirected to the login; a fetch, a frame, a prefetch or a
// form POST could not come back from it.
func IsNavigation(r *http.Request) bool {
	dest := r.Header.Get("Sec-Fetch-Dest")
	return r.Method == http.MethodGet && WantsPage(r) &&
		(dest == "" || dest == "document") && r.Header.Get("Sec-Purpose") == ""
}

// WantsPage reports whether a person will look at the answer to r.
func WantsPage(r *http.Request) bool {
	if mode := r.Header.Get("Sec-Fetch-Mode"); mode != "" {
		return mode == "navigate"
	}
	return strings.Contains(r.Header.Get("Accept"), "text/html") && r.Header.Get("X-Requested-With") == ""
}
