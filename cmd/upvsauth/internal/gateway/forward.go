package gateway

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	authctx "github.com/upvsauth/upvsauth/context"
)

// check answers a proxy that asks whether to pass a request on. Exactly 200 means
// yes. Any other answer is the refusal as the client should get it.
func (g *gateway) check(w http.ResponseWriter, asked *http.Request) {
	methods, targets := asked.Header["X-Forwarded-Method"], asked.Header["X-Forwarded-Uri"]
	if len(methods) != 1 || len(targets) != 1 || methods[0] == "" || targets[0] == "" {
		g.refuse(w, asked, codeBadCheck, errors.New("a check needs X-Forwarded-Method and X-Forwarded-Uri, once each"))
		return
	}
	r := (&http.Request{
		Method: methods[0], RequestURI: targets[0], Host: g.file.PublicURL.Host, Header: asked.Header, Body: http.NoBody, RemoteAddr: asked.RemoteAddr,
	}).WithContext(asked.Context())
	var err error
	if r.URL, err = url.ParseRequestURI(r.RequestURI); err != nil || strings.ContainsAny(r.Method, " ,") {
		r.URL = &url.URL{}
		g.refuse(w, r, codeAmbiguous, errors.New("the request's method or target is malformed"))
		return
	}
	strict := isStrict(asked)
	for name := range r.Header {
		if err := wouldArrive(name, strict); err != nil {
			g.refuse(w, r, codeAmbiguous, err)
			return
		}
	}
	g.judge(w, r, g.checked)
}

// isStrict goes by the check's own URL, of which no client can write any part.
func isStrict(asked *http.Request) bool { return asked.URL.RawQuery == "strict" }

// wouldArrive returns an error for a client's header that must not reach the service, and
// that the proxy may pass on. Every recipe replaces overwrittenHeaders. One that
// asks strictly does not rely on that, because in nginx a site's own location can undo it.
func wouldArrive(name string, strict bool) error {
	switch {
	case isRoutingVariable(name) && (strict || strings.Contains(name, "_")): // No server routes by another spelling.
		return errors.New("the request has the header SCRIPT_NAME or PATH_INFO, which the proxy would pass on")
	case isOurs(name) && (strict || !slices.Contains(overwrittenHeaders, name)):
		return errors.New("the request has a header in the namespace Upvs that the proxy would pass on")
	case strict && isForwarding(name) && strings.ContainsAny(name, "_."):
		// A load balancer sends the usual spelling, so that is left for the recipe to remove.
		return errors.New("the request has a forwarding header in a spelling that the proxy would pass on")
	}
	return nil
}

// admit sends every header, because Caddy passes a missing one on as placeholder text.
func (g *gateway) admit(w http.ResponseWriter, r *http.Request) {
	id, caching := &identity{}, ""
	if p, known := authctx.From(r.Context()); known {
		var err error
		if id, err = g.identify(r, &p); err != nil {
			g.cannotSign(w, r, err)
			return
		}
		caching = g.defaultCaching(&p)
	}
	id.setOn(w.Header(), true)
	w.Header().Set("Cookie", otherCookies(r.Header))
	w.Header().Set("X-Forwarded-Host", g.file.PublicURL.Host)
	w.Header().Set("X-Forwarded-Proto", g.file.PublicURL.Scheme)
	w.Header().Set(defaultCachingHeader, caching)
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusOK)
}
