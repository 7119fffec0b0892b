package config

import (
	"cmp"
	"crypto/x509"
	"net/netip"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/keyfile"
)

func (f *File) readOperation(top *section) {
	for _, proxy := range top.get("trusted_proxies").items() {
		text := proxy.text()
		prefix, err := netip.ParsePrefix(text)
		if address, addressErr := netip.ParseAddr(text); addressErr == nil {
			prefix, err = address.Prefix(address.BitLen())
		}
		if text != "" && err != nil {
			proxy.fault("must be an IP address or a range, such as 10.0.0.0/8")
		}
		f.TrustedProxies = append(f.TrustedProxies, prefix)
	}
	if pair := top.get("tls"); pair.given() {
		f.TLS = new(pair.pair())
		f.HasTLS = true
	}
	if ca := top.get("ca"); ca.given() {
		f.Roots = ca.roots()
	}
	f.DefaultLanguage = top.get("default_language").choice("sk", "en")
	f.Language = top.get("language").choice("sk", "en")

	f.AuditLog = top.get("audit_log").freeText().auditLog()
	f.JSONLog = top.get("log_format").choice("text", "json") == "json"
	f.RequestID = top.get("request_id").flag()

	f.MaxHeader = 64 << 10
	f.HeaderTimeout = 10 * time.Second
	f.StallTimeout = time.Minute
	f.KeepAlive = 2 * time.Minute
	f.UpstreamTimeout = time.Minute
	f.UpstreamKeepAlive = time.Minute
	f.DrainTimeout = 25 * time.Second
	f.DrainDelay = defaultDrainDelay
	top.get("limits").read(func(s *section) {
		f.MaxHeader = cmp.Or(s.get("max_header_bytes").number(8<<10, 1<<20), f.MaxHeader)
		f.MaxBody = int64(s.get("max_body_bytes").number(1, unbounded))
		f.MaxConnections = s.get("max_connections").number(1, unbounded)
		f.HeaderTimeout = cmp.Or(s.get("header_timeout").duration(), f.HeaderTimeout)
		f.StallTimeout = cmp.Or(s.get("stall_timeout").duration(), f.StallTimeout)
		f.KeepAlive = cmp.Or(s.get("keep_alive").duration(), f.KeepAlive)
		f.UpstreamTimeout = cmp.Or(s.get("upstream_timeout").duration(), f.UpstreamTimeout)
		f.UpstreamKeepAlive = cmp.Or(s.get("upstream_keep_alive").duration(), f.UpstreamKeepAlive)
		f.DrainTimeout = cmp.Or(s.get("drain_timeout").duration(), f.DrainTimeout)
		f.DrainDelay = s.get("drain_delay").drainDelay(f.DrainTimeout)
	})
}

const defaultDrainDelay = 5 * time.Second

// drainDelay reads limits.drain_delay. The delay must be shorter than the drain timeout, so that time
// remains for the requests that are still open after it.
func (v value) drainDelay(timeout time.Duration) time.Duration {
	switch {
	case !v.given() && timeout <= defaultDrainDelay:
		return timeout / 2
	case !v.given():
		return defaultDrainDelay
	}
	text := v.text()
	if text == "off" || text == "" {
		return 0
	}
	delay, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || delay < 0 || delay >= timeout {
		v.fault("must be off, or a time with its unit that is shorter than drain_timeout, such as 5s")
	}
	return delay
}

// roots returns the system's CA certificates, and those in the file that v names.
func (v value) roots() *x509.CertPool {
	var contents keyfile.Contents
	if v.addTo(&contents, "") && len(contents.Certificates) == 0 {
		v.fault("holds no certificate")
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	for _, cert := range contents.Certificates {
		pool.AddCert(cert)
	}
	return pool
}
