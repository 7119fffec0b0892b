package rehearse

import (
	_ "embed" // for the template
	"html/template"
	"net/http"
)

//go:embed page.html
var pageSource string

var pages = template.Must(template.New("").Parse(pageSource))

// view is what a page shows. A locked page has only URL and Notice.
type view struct {
	URL, Notice string

	FormToken                       string
	Service, IdP, Portal, LogoutURL string
	Folder, Conclusion              string
	Lost                            error
	Steps                           []stepView
}

type stepView struct {
	Latest   *attempt
	Obstacle string
}

// showPage shows the steps. A browser without access gets the form for the code, and not the notice.
func (s *Rehearsal) showPage(w http.ResponseWriter, r *http.Request, status int, notice string) {
	if !s.access.allows(r) {
		render(w, http.StatusForbidden, "locked", view{URL: s.pageURL()})
		return
	}
	v := view{
		URL: s.pageURL(), Notice: notice, FormToken: s.access.formToken,
		Service: s.service.ID, IdP: s.idp.ID, Portal: s.options.Portal, LogoutURL: s.site.URL(s.site.LogoutRequest),
		Folder: s.options.Folder, Conclusion: s.conclusion(), Lost: s.lost,
	}
	for _, st := range steps {
		v.Steps = append(v.Steps, stepView{s.latest(st), s.obstacle(r, st)})
	}
	render(w, status, "steps", v)
}

func (s *Rehearsal) backToPage(w http.ResponseWriter, r *http.Request, a *attempt) {
	http.Redirect(w, r, s.pageURL()+"#"+a.Step.ID, http.StatusSeeOther)
}

func render(w http.ResponseWriter, status int, name string, v view) {
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("X-Content-Type-Options", "nosniff")
	// There is no form-action, because browsers apply it to each redirect on the way through the IdP.
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'")
	w.WriteHeader(status)
	_ = pages.ExecuteTemplate(w, name, v)
}
