package middleware

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/login"
)

// WantsPage reports whether a person will look at the answer to r, so that a
// refusal should be a page and not JSON.
func WantsPage(r *http.Request) bool { return login.WantsPage(r) }

// WriteRefusal is the default for [Config.WriteRefusal]. A browser gets a page
// in Slovak or English that says what happened and what to do next; any other
// client gets problem JSON (RFC 9457). Neither shows the cause. A handler
// calls [Refuse] instead.
//
// The page for a refused form lets the person log in or switch in a new tab, and
// then send the same form again.
//
// Some browsers show no answer until they have sent their whole upload. So up to
// 256 MiB of it are discarded, for up to two minutes or the server's ReadTimeout.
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
