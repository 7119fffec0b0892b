package websso

import (
	"crypto/sha256"
	_ "embed"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// The three parts of session.js. They share one scope.
var (
	//go:embed script/dialog.js
	dialogJS string
	//go:embed script/owner.js
	ownerJS string
	//go:embed script/session.js
	sessionJS string
)

// scriptFrame takes the settings and the parts. Turbo and htmx run a script again with each page
// that they swap in, so it first makes sure that it runs once.
const scriptFrame = `(() => {
"use strict";
const running = Symbol.for("upvsauth.session");
if (window[running]) return;
window[running] = true;
const endpoint = document.currentScript.src.replace(/\.js([?#].*)?$/, "");
const settings = %s;

%s
%s
%s})();
`

// scriptSettings is what session.js must know before it has asked the server anything.
type scriptSettings struct {
	Cookie    string `json:"cookie"`   // the name of the page-owner cookie
	Language  string `json:"language"` // of our pages for this browser, for a page that names none
	HomeURL   string `json:"homeURL"`
	LoginURL  string `json:"loginURL"`
	SwitchURL string `json:"switchURL"`
}

// serveScript lets a browser keep the script, and has it ask each time whether the script has changed.
func (s *SSO) serveScript(w http.ResponseWriter, r *http.Request) {
	inNewTab := cookie.Options{InWindow: true}
	settings, _ := json.Marshal(scriptSettings{ // strings always encode
		Cookie: s.cookies.OwnerName(), Language: s.language(r),
		HomeURL: s.site.Home(), LoginURL: s.links.loginURL(inNewTab), SwitchURL: s.links.switchURL(inNewTab),
	})
	script := fmt.Sprintf(scriptFrame, settings, dialogJS, ownerJS, sessionJS)
	h := w.Header()
	h.Set("Content-Type", "text/javascript; charset=utf-8")
	h.Set("Cache-Control", "no-cache")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("ETag", fmt.Sprintf(`"%.8x"`, sha256.Sum256([]byte(script))))
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(script))
}
