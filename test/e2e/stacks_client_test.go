package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// spelled is a request as it goes over the wire.
type spelled struct {
	method, target string
	headers        []string
	body           string
	chunked        bool
	ways           []string // how it differs from a plain request
}

func (r spelled) with(headers ...string) spelled {
	r.headers = slices.Concat(r.headers, headers)
	return r
}

func (r spelled) String() string {
	body := r.body
	if len(body) > 300 {
		body = body[:100] + "…" + body[len(body)-150:]
	}
	return fmt.Sprintf("%q %q %q", r.method+" "+r.target, r.headers, body)
}

// wire returns the head, and the body in its framing.
func (r spelled) wire() (head, body string) {
	lines := slices.Concat([]string{r.method + " " + r.target + " HTTP/1.1", "Host: localhost"}, r.headers)
	if !r.chunked {
		return fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n", strings.Join(lines, "\r\n"), len(r.body)), r.body
	}
	for chunk := range slices.Chunk([]byte(r.body), 3) {
		body += fmt.Sprintf("%x\r\n%s\r\n", len(chunk), chunk)
	}
	return strings.Join(lines, "\r\n") + "\r\nTransfer-Encoding: chunked\r\n\r\n", body + "0\r\n\r\n"
}

// wireClient sends requests byte for byte, on one connection for as long as the server keeps it.
type wireClient struct {
	t       *testing.T
	addr    string
	headers []string // added to each request
	conn    net.Conn
	answers *bufio.Reader
}

func newWireClient(t *testing.T, addr string, headers ...string) *wireClient {
	c := &wireClient{t: t, addr: addr, headers: headers}
	t.Cleanup(c.hangUp)
	return c
}

func (c *wireClient) hangUp() {
	if c.conn != nil {
		_ = c.conn.Close()
		c.conn = nil
	}
}

// send returns the answer, whose status is 0 if the server hung up without one.
func (c *wireClient) send(r spelled) testkit.Page {
	c.t.Helper()
	kept := c.conn != nil
	page, err := c.exchange(r.with(c.headers...))
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("%v got no answer", r)
	}
	if err != nil && kept { // A server may close a connection without notice.
		return c.send(r)
	}
	return page
}

func (c *wireClient) exchange(r spelled) (testkit.Page, error) {
	if c.conn == nil {
		conn, err := new(net.Dialer).DialContext(c.t.Context(), "tcp", c.addr)
		if err != nil {
			c.t.Fatalf("the server has ended at or just before %v: %v", r, err)
		}
		c.conn, c.answers = conn, bufio.NewReader(conn)
	}
	_ = c.conn.SetDeadline(time.Now().Add(time.Minute))
	head, body := r.wire()
	written := make(chan error, 1)
	go func(conn net.Conn) { // An answer may come before the body has been taken.
		_, err := io.WriteString(conn, head+body)
		written <- err
	}(c.conn)
	response, err := http.ReadResponse(c.answers, &http.Request{Method: r.method})
	if err != nil {
		c.hangUp()
		return testkit.Page{}, err
	}
	defer func() { _ = response.Body.Close() }()
	var text []byte
	if response.ContentLength >= 0 || response.TransferEncoding != nil { // Puma is slow to hang up after its own 400.
		text, err = io.ReadAll(response.Body)
	}
	// Some servers send a body in answer to HEAD.
	if err != nil || response.Close || r.method == http.MethodHead || len(body) > 1<<16 || <-written != nil {
		c.hangUp()
	}
	return testkit.Page{Status: response.StatusCode, Header: response.Header, Body: string(text)}, nil
}
