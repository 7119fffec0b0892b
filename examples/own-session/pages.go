package main

import (
	"html/template"
	"net/http"
)

var home = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en"><meta name="viewport" content="width=device-width"><title>My service</title>
<h1>My service</h1>
{{with .}}
<p>{{.ActorName}} acts for {{.SubjectName}}, in account {{.Account}}.</p>
<form method="post">
  <button id="switch" formaction="/saml/switch" name="return" value="/login">Act for someone else</button>
  <button id="logout" formaction="/saml/logout">Log out</button>
</form>
{{else}}
<p>You are not logged in. <a id="login" href="/login">Log in with slovensko.sk</a></p>
{{end}}`))

// pages are the rest of the service, which knows only its own session.
func (s *service) pages() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		person, err := s.person(w, r)
		if err != nil {
			unavailable(w, r, err)
			return
		}
		_ = home.Execute(w, person)
	})
	return mux
}
