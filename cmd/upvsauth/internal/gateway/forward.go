package gateway

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	authctx "github.com/upvsauth/upvsauth/context"
)

// check answers a forward-auth check, in which a proxy asks whether to pass a request on. It rebuilds
// the client's request from the X-Forwarded headers and authorizes it. Only status 200 allows the
// request. Any other response is the refusal as the client should get it.
func (g *gateway) check(w http.ResponseWriter, checkRequest *http.Request) {
	methods := checkRequest.Header["X-Forwarded-Method"]
	targets := checkRequest.Header["X-Forwarded-Uri"]
	if len(methods) != 1 || len(targets) != 1 || methods[0] == "" || targets[0] == "" {
		g.refuse(w, checkRequest, codeBadCheck, errors.New("a check needs X-Forwarded-Method and X-Forwarded-Uri, once each"))
		return
	}
	r := (&http.Request{
		Method: methods[0], RequestURI: targets[0], Host: g.file.PublicURL.Host, Header: checkRequest.Header, Body: http.NoBody, RemoteAddr: checkRequest.RemoteAddr,
	}).WithContext(checkRequest.Context())
	var err error
	r.URL, err = url.ParseRequestURI(r.RequestURI)
	if err != nil || strings.ContainsAny(r.Method, " ,") {
		r.URL = &url.URL{}
		g.refuse(w, r, codeAmbiguous, errors.New("the request's method or target is malformed"))
		return
	}
	strict := isStrict(checkRequest)
	for name := range r.Header {
		if err := checkClientHeader(name, strict); err != nil {
			g.refuse(w, r, codeAmbiguous, err)
			return
		}
	}
	g.authorize(w, r, g.toCheck)
}

// isStrict reports whether the proxy has asked for strict header checks. The flag is in the URL of the
// check itself, which no client can influence.
func isStrict(checkRequest *http.Request) bool { return checkRequest.URL.RawQuery == "strict" }

// checkClientHeader returns an error for a client's header that must not reach the service, but that
// the proxy might pass on. Every proxy configuration that we have published replaces
// overwrittenHeaders, so those are tolerated. A strict check refuses them too, because in nginx a
// site's own location block can undo the replacement.
func checkClientHeader(name string, strict bool) error {
	switch {
	case isRoutingVariable(name) && (strict || strings.Contains(name, "_")): // servers route only by the spelling with an underscore
		return errors.New("the request has the header SCRIPT_NAME or PATH_INFO, which the proxy would pass on")
	case hasIdentityPrefix(name) && (strict || !slices.Contains(overwrittenHeaders, name)):
		return errors.New("the request has a header in the namespace Upvs that the proxy would pass on")
	case strict && isForwarding(name) && strings.ContainsAny(name, "_."):
		// The usual spelling, with hyphens, is tolerated because load balancers send it. The proxy's
		// configuration removes it.
		return errors.New("the request has a forwarding header in a spelling that the proxy would pass on")
	}
	return nil
}

// allowCheck answers a forward-auth check with 200 and the identity headers. It sends the empty ones
// too, because Caddy would pass a missing header on as placeholder text.
func (g *gateway) allowCheck(w http.ResponseWriter, r *http.Request) {
	id := &identity{}
	caching := ""
	if p, known := authctx.From(r.Context()); known {
		var err error
		id, err = g.identityOf(r, &p)
		if err != nil {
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
