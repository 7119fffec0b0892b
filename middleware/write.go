package middleware

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"html/template"
	"net/http"

	"golang.org/x/text/language"

	"github.com/upvsauth/upvsauth/internal/login"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string

	page      = template.Must(template.New("page").Parse(pageHTML))
	styleHash = sha256.Sum256([]byte(pageCSS))
	policy    = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleHash[:]) +
		"'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)

// WantsPage reports whether a person will look at the answer to r, so that a
// refusal should be a page and not JSON.
func WantsPage(r *http.Request) bool { return login.WantsPage(r) }

// WriteRefusal is the default for [Config.WriteRefusal]. A browser gets a page
// in Slovak or English that says what happened and what to do next; any other
// client gets problem JSON (RFC 9457). Neither shows the cause.
func WriteRefusal(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	refusal.Status = refusal.status()
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if WantsPage(r) {
		writePage(w, r, refusal)
		return
	}
	detail := messageFor(refusal.Code).en.Title + "."
	if refusal.Detail != "" {
		detail += " " + refusal.Detail
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(refusal.Status)
	_ = json.NewEncoder(w).Encode(struct {
		Type     string `json:"type"`
		Title    string `json:"title"`
		Status   int    `json:"status"`
		Detail   string `json:"detail"`
		Code     Code   `json:"code"`
		LoginURL string `json:"login_url,omitempty"`
	}{"about:blank", http.StatusText(refusal.Status), refusal.Status, detail, refusal.Code, refusal.LoginURL})
}

func writePage(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	m := messageFor(refusal.Code)
	labels, text := english, m.en
	if prefersSlovak(r.Header.Get("Accept-Language")) {
		labels, text = slovak, m.sk
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Language", labels.Language)
	h.Set("Content-Security-Policy", policy)
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(refusal.Status)
	_ = page.Execute(w, struct {
		Labels  pageLabels
		Text    pageText
		Refusal Refusal
		Style   template.CSS
	}{labels, text, refusal, template.CSS(pageCSS)}) //nolint:gosec // our own embedded file
}

// prefersSlovak is true without a preference, and for Czech, whose readers
// know Slovak better than English.
func prefersSlovak(header string) bool {
	const longestRealHeader = 256
	if len(header) > longestRealHeader {
		return true
	}
	tags, _, _ := language.ParseAcceptLanguage(header)
	for _, tag := range tags {
		switch base, _ := tag.Base(); base.String() {
		case "sk", "cs", "mul": // "mul" is the wildcard
			return true
		case "en":
			return false
		}
	}
	return len(tags) == 0
}
