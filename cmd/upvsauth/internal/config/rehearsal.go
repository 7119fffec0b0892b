package config

import (
	"net/url"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
)

// LoadForRehearsal reads only what a SAML exchange needs: public_url, listen, tls, ca and saml. So a
// rehearsal needs no upstream, and none of the other sections' secrets. test may be nil.
func LoadForRehearsal(name string, test *TestIdP) (*File, error) {
	root, err := open(name)
	if err != nil {
		return nil, err
	}
	top := root.peek()
	f := &File{PublicURL: &url.URL{}}
	public := top.get("public_url").required()
	if text := public.text(); text != "" {
		if u, err := fetch.SecureURL(text); err != nil {
			public.fault("%v", err)
		} else {
			f.PublicURL = u
		}
	}
	listen := top.get("listen").required()
	f.Listen = listen.address()
	for v, address := range map[*value]string{&public: f.PublicURL.Host, &listen: f.Listen} {
		if test != nil && address != "" && !fetch.Loopback((&url.URL{Host: address}).Hostname()) {
			v.fault(notOnLoopback)
		}
	}
	if pair := top.get("tls"); pair.given() {
		f.TLS = new(pair.pair())
	}
	if ca := top.get("ca"); ca.given() {
		f.Roots = ca.roots()
	}
	top.get("saml").required().read(func(s *section) {
		f.readSAML(s, public, test)
		s.known = append(s.known, "on_logout", "clear_cookies") // they concern the service behind the gateway
	})
	if err := root.doc.err(); err != nil {
		return nil, err
	}
	return f, nil
}
