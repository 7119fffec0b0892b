package middleware

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// WantsPage reports whether a person will look at the answer to r, so that a
// refusal should be a page and not JSON.
func WantsPage(r *http.Request) bool { return glue.WantsPage(r) }

// WriteRefusal is the default for [Config.WriteRefusal]. A browser gets a page in Slovak or English
// that says what happened and what to do next, under a strict Content-Security-Policy of its own.
// Any other client gets problem JSON (RFC 9457). Neither shows the cause. A handler calls [Refuse]
// instead.
//
// The page names the person who is logged in, and offers a logout. It is emptied when that person
// logs out in another tab, or another person logs in.
//
// The page for a refused form says that nothing was sent this time. The person logs in or switches
// in a new tab, which closes itself. If the actor is the same, and the subject is the form's, a
// button then sends the same form again. A form that arrives after a logout gets no such button,
// because the previous user of the browser may have filled it in.
//
// The button reloads the page, so the browser keeps the form and the server stores nothing.
// The browser reads the files again, and fails if one has been moved or changed. In WebKit, a
// script's reload would lose the form. There, and without scripts, the page says how to reload it
// by hand. A form from another site gets no button.
//
// Some browsers show no answer until they have sent their whole upload. So up to 256 MiB of it are
// discarded, for up to two minutes or the server's ReadTimeout, and for 1,000 uploads at once. Beyond
// these bounds the browser may show an error of its own.
func WriteRefusal(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	afterUpload(w, r, func(w http.ResponseWriter) { writeRefusal(w, r, refusal) })
}

func writeRefusal(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	refusal.Status = refusal.status()
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if WantsPage(r) {
		writeRefusalPage(w, r, refusal)
		return
	}
	detail := cmp.Or(refusal.Text, refusal.Title, refusal.message().en.Title+".")
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(refusal.Status)
	_ = json.NewEncoder(w).Encode(struct {
		Type      string `json:"type"`
		Title     string `json:"title"`
		Status    int    `json:"status"`
		Detail    string `json:"detail"`
		Code      Code   `json:"code"`
		LoginURL  string `json:"login_url,omitempty"`
		SwitchURL string `json:"switch_url,omitempty"`
	}{
		Type: "about:blank", Title: http.StatusText(refusal.Status), Status: refusal.Status,
		Detail: strings.TrimSpace(detail + " " + refusal.Detail), Code: refusal.Code,
		LoginURL: refusal.LoginURL, SwitchURL: refusal.SwitchURL,
	})
}
