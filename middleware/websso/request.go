package websso

import (
	"net/http"

	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// maxHeaders keeps a reply within the 4 KiB that nginx reads by default, with
// room for the lines that are added later.
const maxHeaders = 3800

// request gives the browser p, and returns the request to the IdP that build makes
// for it. If a long target makes the reply's headers too large, the request goes
// in a form instead, and as a last resort the target is dropped.
func (s *SSO) request(x *exchange, kind pending.Kind, p pending.Exchange, endpoints saml2.Endpoints,
	build func(to saml2.Endpoint, id string) (*saml2.Outgoing, error),
) (*saml2.Outgoing, error) {
	id, cookies := s.pending.Begin(x.r, kind, p, x.now)
	for _, post := range []bool{s.config.PreferPOST, true} {
		out, err := build(endpoints.Pick(post), id)
		if err != nil {
			return nil, err
		}
		size := headerSize(x.w.Header()) + headerSize(cookies)
		if out.Form == nil {
			size += len(out.URL)
		}
		if size <= maxHeaders || p.Target == "" {
			addCookies(x.w, cookies)
			return out, nil
		}
	}
	p.Target = ""
	return s.request(x, kind, p, endpoints, build)
}

// resume returns this browser's exchange that m claims to answer. One that is too
// old comes back together with the error.
func (s *SSO) resume(x *exchange, kind pending.Kind, m *saml2.Message) (pending.Exchange, error) {
	p, err := s.pending.Resume(x.r, kind, m.InResponseTo(), x.now)
	p.Target, x.result.Language = s.site.Target(p.Target), p.Language
	return p, err
}

func addCookies(w http.ResponseWriter, cookies http.Header) {
	w.Header()["Set-Cookie"] = append(w.Header()["Set-Cookie"], cookies["Set-Cookie"]...)
}

func headerSize(h http.Header) (size int) {
	for name, values := range h {
		for _, value := range values {
			size += len(name) + len(": \r\n") + len(value)
		}
	}
	return size
}
