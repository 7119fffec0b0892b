package bench

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// addedHeaders returns what the gateway adds to a request with a token.
func addedHeaders(b *testing.B, issuer, token string) http.Header {
	arrived := make(chan http.Header, 1)
	service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { arrived <- r.Header }))
	defer service.Close()
	g, address := startGateway(b, service.URL, trusting(issuer))
	defer g.Kill()
	testkit.NewBrowser(b).Get(address+"/api", authorization, token).Want(b, 200, "")
	h := <-arrived
	maps.DeleteFunc(h, func(name string, _ []string) bool {
		return !strings.HasPrefix(name, "Upvs") && !strings.HasPrefix(name, "X-")
	})
	return h
}

type buffers struct{ sync.Pool }

func (p *buffers) Get() []byte {
	buffer, _ := p.Pool.Get().(*[16 << 10]byte)
	return buffer[:]
}

func (p *buffers) Put(buffer []byte) { p.Pool.Put((*[16 << 10]byte)(buffer)) }

// startBareProxy is the floor of a gateway on net/http. It checks nothing, and adds the same headers to
// every request. Its timeouts, buffers and heap are like the gateway's.
func startBareProxy(b *testing.B, service string, added http.Header) string {
	heap := make([]byte, 32<<20)
	target := &url.URL{Scheme: "http", Host: "127.0.0.1:" + service}
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(target); maps.Copy(r.Out.Header, added) },
		Transport:  &http.Transport{MaxIdleConnsPerHost: 512, DisableCompression: true, ResponseHeaderTimeout: time.Minute, IdleConnTimeout: time.Minute},
		BufferPool: &buffers{sync.Pool{New: func() any { return new([16 << 10]byte) }}},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { // wrk hangs up at the end of each round
			w.WriteHeader(http.StatusBadGateway)
		},
	})
	server.Config.ReadHeaderTimeout, server.Config.IdleTimeout = time.Minute, time.Minute
	server.Start()
	b.Cleanup(func() { server.Close(); runtime.KeepAlive(heap) })
	return server.URL
}
