package config

import (
	"errors"
	"net"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
)

// maxSocketPath is what Linux and Windows allow.
const maxSocketPath = 107

// ParseUpstream reads the address of a service. For a Unix socket it returns the path as
// it was written, and a URL that stands for it.
func ParseUpstream(text string) (u *url.URL, socket string, err error) {
	if socket, found := strings.CutPrefix(text, "unix:"); found && strings.Trim(socket, "/") != "" {
		return &url.URL{Scheme: "http", Host: "localhost"}, strings.TrimPrefix(socket, "//"), nil
	}
	u, err = url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || !strings.EqualFold(strings.TrimSuffix(text, "/"), u.Scheme+"://"+u.Host) {
		return nil, "", errors.New("must be http or https and a host, without a path, such as http://127.0.0.1:3000, or a socket, such as unix:/run/app.sock")
	}
	return u, "", nil
}

func (f *File) readUpstream(v value) {
	text := v.text()
	if text == "" {
		return
	}
	var err error
	f.Upstream, f.UpstreamSocket, err = ParseUpstream(text)
	if err != nil {
		v.fault("%v", err)
	}
	if f.UpstreamSocket != "" && !filepath.IsAbs(f.UpstreamSocket) {
		f.UpstreamSocket = filepath.Join(filepath.Dir(v.doc.name), f.UpstreamSocket)
	}
	if len(f.UpstreamSocket) > maxSocketPath {
		v.fault("names a socket whose path has %d bytes, and the system allows %d", len(f.UpstreamSocket), maxSocketPath)
	}
}

// leadsTo reports whether a request to u would certainly reach the given listen address.
func leadsTo(u *url.URL, listener string) bool {
	host, port, _ := net.SplitHostPort(listener)
	everywhere := host == "" || net.ParseIP(host).IsUnspecified()
	return u.Host == listener || port != "" && port == u.Port() && everywhere && fetch.Loopback(u.Hostname())
}
