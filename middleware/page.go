package middleware

import (
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/login"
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
	Labels  pageLabels
	Text    pageText
	Refusal Refusal
	Acting  *claims.Identity // the subject, if the page names it
	Onward  string           // where a notice leads
	Logout  string           // where the page's one button posts a logout
	Leave   bool             // Turbo must load this URL as a whole page
	Style   template.CSS
	Script  template.JS

	Resend         bool   // the browser holds a form that it can send again
	LaterSwitchURL string // offered after the login in a new tab, which may be for the wrong subject
}

func newPage(r *http.Request, m message) page {
	if Language(r) == "sk" {
		return page{Labels: slovak, Text: m.sk}
	}
	return page{Labels: english, Text: m.en}
}

func writeRefusalPage(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	resend := canResend(r, &refusal)
	principal, known := authctx.From(r.Context())
	p := newPage(r, pageMessage(&refusal, principal, resend))
	p.Text = pageText{cmp.Or(refusal.Title, p.Text.Title), cmp.Or(refusal.Text, p.Text.Advice)}
	p.Refusal, p.Resend = refusal, resend
	if known && refusal.Code == CodeSubjectMismatch && !refusal.final {
		p.Acting = &principal.Subject
	}
	if resend && refusal.LoginURL != "" && refusal.SwitchURL == "" {
		p.LaterSwitchURL = originOf(r).auth.login.SwitchURL(r, refusal.need)
	}
	p.write(w, refusal.Status, resend)
}

// pageMessage is more exact than the code's own message, where we know more.
func pageMessage(refusal *Refusal, p claims.Principal, resend bool) message {
	need := refusal.need
	switch {
	case resend && refusal.Code == CodeSubjectMismatch:
		return staleForm
	case resend && refusal.Code == CodeUnauthenticated:
		return formWithoutLogin
	case refusal.Code != CodeInsufficientAuthentication || need == login.Need{}:
		return refusal.message()
	case need.Level != claims.LevelUnknown && !p.Level.Satisfies(need.Level):
		return weakLogin
	}
	return oldLogin
}

// canResend reports whether r is a form that may pass later. The page sends it
// again by reloading, so the browser keeps it, files included, and we store nothing.
// Another site's form gets no such button, which would lend it our origin.
func canResend(r *http.Request, refusal *Refusal) bool {
	endpoints := originOf(r).auth.login
	if r.Method != http.MethodPost || endpoints == nil || !endpoints.SameOrigin(r) || refusal.spent {
		return false
	}
	return refusal.Code == CodeUnavailable || refusal.LoginURL != "" || refusal.SwitchURL != ""
}

func (p page) write(w http.ResponseWriter, status int, script bool) {
	policy, referrer := pagePolicy, "no-referrer"
	if p.Style = template.CSS(pageCSS); script { //nolint:gosec // our own embedded file
		p.Script, policy = template.JS(pageJS), policy+scriptPolicy //nolint:gosec // the same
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
