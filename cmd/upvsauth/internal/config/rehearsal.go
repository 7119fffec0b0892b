package config

// LoadForRehearsal reads only what a SAML exchange needs: public_url, listen, tls, ca and saml. So a
// rehearsal needs no upstream, and none of the other sections' secrets. test may be nil.
func LoadForRehearsal(name string, test *TestIdP) (*File, error) {
	root, err := open(name)
	if err != nil {
		return nil, err
	}
	top := root.peek()
	public := top.get("public_url").required()
	f := &File{PublicURL: public.publicURL()}
	listen := top.get("listen").required()
	f.Listen = listen.address()
	if test != nil {
		public.requireLoopback(f.PublicURL.Host)
		listen.requireLoopback(f.Listen)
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
