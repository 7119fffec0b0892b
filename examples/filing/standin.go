package main

import (
	"html/template"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/upvstest"
)

var answers = []upvstest.BridgeAnswer{
	upvstest.BridgeFiled, upvstest.BridgeCopyTimedOut, upvstest.BridgeRefused, upvstest.BridgeUnauthorized,
	upvstest.BridgeTimedOut, upvstest.BridgeUnavailable, upvstest.BridgeConnectionLost,
}

var controlPage = template.Must(template.New("").Parse(`<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width"><title>Stand-in for slovensko-sk-api</title>
<h1>Stand-in for slovensko-sk-api</h1>
<form method="post"><p>Answer the next filing with:
{{range .Answers}}<button name="answer" value="{{.}}">{{.}}</button> {{end}}</form>
{{with .Chosen}}<p>You chose {{.}}. It applies to one filing.{{end}}
<h2>Filed messages: {{len .Filings}}</h2>
{{range .Filings}}<pre style="white-space: pre-wrap; overflow-wrap: anywhere">{{.Message}}</pre>{{end}}`))

// withControlPage adds a page at / that lists the stand-in's filings and sets its next answer.
func withControlPage(bridge *upvstest.Bridge) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", bridge)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		_ = controlPage.Execute(w, struct {
			Answers []upvstest.BridgeAnswer
			Chosen  string
			Filings []upvstest.Filing
		}{answers, r.URL.Query().Get("chosen"), bridge.Filings()})
	})
	mux.Handle("POST /{$}", http.MaxBytesHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i := slices.Index(answers, upvstest.BridgeAnswer(r.PostFormValue("answer")))
		if i < 0 {
			http.Error(w, "There is no such answer.", http.StatusBadRequest)
			return
		}
		bridge.AnswerNext(answers[i])
		http.Redirect(w, r, "/?chosen="+string(answers[i]), http.StatusSeeOther)
	}), 1<<10))
	return mux
}
