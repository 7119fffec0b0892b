package main

import (
	"html/template"
	"sync"

	"github.com/google/uuid"
)

// filing is one showing of the form, for one subject.
type filing struct{ Subject, ID uuid.UUID }

// filings maps each filing that has begun to whether it is confirmed. A real
// service keeps them in a table with a unique key, which outlasts a restart.
type filings struct{ confirmed sync.Map }

// begin reports whether this is the first time.
func (l *filings) begin(f filing) bool {
	_, known := l.confirmed.LoadOrStore(f, false)
	return !known
}

func (l *filings) confirm(f filing) { l.confirmed.Store(f, true) }

func (l *filings) isConfirmed(f filing) bool {
	confirmed, _ := l.confirmed.Load(f)
	return confirmed == true
}

var pages = template.Must(template.New("").Parse(`
{{define "head"}}<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><title>Filing</title>{{end}}
{{define "form"}}{{template "head"}}<form method="post" action="/file">
<input type="hidden" name="subject" value="{{.Subject}}"><input type="hidden" name="filing" value="{{.ID}}">
<button>File</button></form>{{end}}
{{define "filed"}}{{template "head"}}<h1>Your form is filed</h1><p>Its ID is {{.ID}}. <a href="/">Start a new filing</a>{{end}}
{{define "unconfirmed"}}{{template "head"}}<h1>Check before you file again</h1>
<p>Filing {{.ID}} is not confirmed, but it may have arrived. <a href="/filings/{{.ID}}">Look again</a> in a minute.
<p>If this page stays, look among the sent messages of your mailbox at <a href="https://www.slovensko.sk">slovensko.sk</a>.
Only if it is not there, <a href="/">start a new filing</a>.{{end}}`))
