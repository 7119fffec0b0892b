package middleware

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string

	pageTemplate = template.Must(template.New("page").Parse(pageHTML))
	pagePolicy   = "default-src 'none'; style-src " + hashSource(pageCSS) + "; base-uri 'none'; frame-ancestors 'self'"
	scriptPolicy = "; script-src " + hashSource(pageJS)
)

func hashSource(text string) string {
	hash := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
}

// page is what page.html shows.
type page struct {
	Labels    pageLabels
	Text      pageText
	Figures   string // the level or the size limit that the request has missed
	Refusal   Refusal
	RequestID string

	Person       *claims.Principal // who is logged in
	Logout       string            // where the logout button posts
	AsksToLogOut bool              // that button is the purpose of the page
	Onward       string            // where a notice leads
	Leave        bool              // Turbo must load this URL as a whole page
	BackRetries  bool              // the service's home page is this very page, which has failed for now

	Resend                        bool   // the browser holds a form that it can send again
	LaterLoginURL, LaterSwitchURL string // hidden until a change of the login makes them useful

	Watch    *pageWatch // nil if the page needs no script
	Outdated pageText   // replaces the page after a logout, or another actor's login

	Style  template.CSS
	Script template.JS
}

// pageWatch is the settings of page.js, which keeps an open page true when the login changes.
type pageWatch struct {
	glue.PageOwner
	Kind        pageKind
	Home        string
	FormDropped string // the URL of the page that takes a form out of the history
	Seconds     int64  // for which the session that the page names still lasts
	FormIsFor   string // "this subject", "another subject", or "" if we cannot tell
}

type pageKind string

const (
	plainPage         pageKind = "plain"
	newTabPage        pageKind = "new tab"        // tells the other tabs of a login, and closes
	formPage          pageKind = "form"           // helps to send a refused form again
	abandonedFormPage pageKind = "abandoned form" // removes a refused form from the history
)

func newPage(r *http.Request, m message) page {
	p := page{Labels: english, RequestID: glue.RequestID(r.Context())}
	if Language(r) == "sk" {
		p.Labels = slovak
	}
	p.Text = p.textOf(m)
	return p
}

func (p *page) textOf(m message) pageText {
	if p.Labels.Language == "sk" {
		return m.sk
	}
	return m.en
}

// watch adds the script to the page.
func (p *page) watch(r *http.Request, endpoints *glue.Endpoints, kind pageKind) {
	p.Watch = &pageWatch{PageOwner: endpoints.PageOwner(r), Kind: kind, Home: endpoints.Home}
	if kind == formPage || kind == abandonedFormPage {
		p.Watch.FormDropped = endpoints.FormDroppedURL
	}
	p.Outdated = p.textOf(outdatedPage)
	if p.Person != nil {
		p.Watch.Seconds = max(int64(p.Person.ExpiresAt.Sub(chainEntryOf(r).auth.now())/time.Second), 1)
	}
}

// name makes the page say who is logged in, and offer a logout.
func (p *page) name(r *http.Request, endpoints *glue.Endpoints, person claims.Principal) {
	p.Person = &person
	p.Logout = endpoints.LogoutURL
	p.watch(r, endpoints, plainPage)
}

func (p *page) write(w http.ResponseWriter, status int) {
	policy, referrer := pagePolicy, "no-referrer"
	p.Style = template.CSS(pageCSS) //nolint:gosec // our own embedded file
	if p.Watch != nil {
		p.Script = template.JS(pageJS) //nolint:gosec // our own embedded file
		policy += scriptPolicy
	}
	// Browsers apply form-action to a form's redirects, which lead through the IdP,
	// and under no-referrer they hide the Origin that a form must show.
	if p.Refusal.SwitchURL != "" || p.Resend || p.Logout != "" {
		referrer = "same-origin"
	} else {
		policy += "; form-action 'none'"
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Language", p.Labels.Language)
	h.Set("Content-Security-Policy", policy)
	h.Set("Referrer-Policy", referrer)
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, p)
}
