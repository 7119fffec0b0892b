package e2e

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// memoryCap is held against the peak of the resident memory, because few test machines may make a cgroup.
const memoryCap = 256 << 20

// floodConfig lets no sender time out, and has a public route whose forms are searched for _method.
const floodConfig = `
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}}
limits: {header_timeout: 5m, stall_timeout: 5m}
routes:
  - {match: POST /open, access: public}
  - {match: DELETE /open, delegation: any, subject_from: {form: subject}}
  - {match: /, delegation: any}
`

func peakMemory(f front) int {
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", f.gateway.Process.Pid)))
	return testkit.Must(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1]))) << 10
}

func wantPeakWithinCap(f front, load string) {
	f.t.Helper()
	peak := peakMemory(f)
	if f.t.Logf("%s: a peak of %d MiB", load, peak>>20); peak > memoryCap {
		f.t.Fatal("the peak is over the cap")
	}
}

// The sizes of forms. An ordinary one may use the memory that is kept for logins.
const (
	realLogin       = 33 << 10
	largestOrdinary = intake.MaxOrdinarySize - 1
)

const elements, attributes = "<a b=''/>x", "<a b='' c='' d='' e='' f='' g='' h='' i='' j='' k=''/>"

// paddedPost returns b's request with the form, which it pads to size.
func paddedPost(f front, b *testkit.Browser, path string, fields url.Values, size int) []byte {
	form := fields.Encode() + "&x="
	form += strings.Repeat("x", size-len(form))
	return fmt.Appendf(nil, "POST %s HTTP/1.1\r\nHost: %s\r\nCookie: %s\r\nAccept: text/html\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n%s",
		path, f.host, b.Cookies(f.url)[0], len(form), form)
}

// costlyPost returns a request with a form of the given size, whose XML is within every limit and has
// a signature to check. It answers a login of its own, so nothing refuses it before that.
func costlyPost(f front, path, filler string, times, size int) []byte {
	b := testkit.NewBrowser(f.t)
	id := saml2.Attr(testkit.Receive(f.t, b.Get(f.url+"/saml/login").Next(), "AuthnRequest").Root, "ID")
	xml := `<p:Response xmlns:p="` + saml2.ProtocolNS + `" ID="_a" InResponseTo="` + id + `"><Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>` +
		`<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/><Reference URI="#_a"/></SignedInfo><SignatureValue>AA==</SignatureValue></Signature>` +
		`<p:Extensions>` + strings.Repeat(filler, times) + `</p:Extensions></p:Response>`
	return paddedPost(f, b, path, url.Values{"SAMLResponse": {base64.URLEncoding.EncodeToString([]byte(xml))}}, size)
}

func TestAFloodOfAnonymousPostsFitsTheMemoryCap(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the peak is read from /proc")
	}
	for _, c := range []struct {
		name, path, filler string
		times              int
		waves              []int
		unsent             int  // bytes at the end of each body
		kept, crowded      int  // statuses, after the last byte
		trickle            bool // a few of those go on arriving
		verified           bool // the message gets as far as its signature
	}{
		{name: "the most elements", path: "/saml/acs", filler: elements, times: 19_900, waves: []int{200, 2000}, verified: true},
		{name: "the most attributes", path: "/saml/acs", filler: attributes, times: 7000, waves: []int{200, 2000}, verified: true},
		{name: "too many elements", path: "/saml/slo", filler: "<a/>", times: 95_000, waves: []int{2000}},
		{name: "trickling", path: "/saml/acs", waves: []int{2000}, unsent: 480 << 10, trickle: true},
		{name: "stopping before the last byte", path: "/saml/acs", waves: []int{2000}, unsent: 1, kept: 400, crowded: 503},
		{name: "stopping in the logout's form", path: "/saml/logout", waves: []int{2000}, unsent: 1, kept: 303, crowded: 303},
		{name: "stopping in a form that is searched", path: "/open", waves: []int{2000}, unsent: 1, kept: 200, crowded: 503},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), floodConfig)
			post := costlyPost(f, c.path, c.filler, c.times, saml2.MaxForm)
			if c.verified {
				conn := dialMany(f, 1)[0]
				_, _ = conn.Write(post)
				f.gateway.Await("signature does not verify")
			}
			for _, senders := range c.waves {
				conns := dialMany(f, senders)
				sent := flood(conns, post, c.unsent)
				logins := 0
				for after := 0; after < 3; logins++ {
					select {
					case <-sent:
						after++
					default:
					}
					for i := 0; c.trickle && after > 0 && i < senders; i++ {
						_, _ = io.WriteString(conns[i], "x")
					}
					testkit.WantText(t, f.raw("GET /page", f.logIn("self")).Body, "self")
				}
				if c.unsent == 1 {
					if got := finishPosts(conns); got[c.crowded] == 0 || slices.ContainsFunc(slices.Collect(maps.Keys(got)), func(status int) bool { return status != c.kept && status != c.crowded }) {
						t.Errorf("the statuses are %v", got)
					}
				}
				wantPeakWithinCap(f, fmt.Sprintf("%d senders, %d logins", senders, logins))
			}
		})
	}
}

// flood sends post on each connection, without its last unsent bytes. The channel is closed when all
// is sent, and each whole post has its answer.
func flood(conns []net.Conn, post []byte, unsent int) <-chan struct{} {
	var sending sync.WaitGroup
	for _, conn := range conns {
		sending.Go(func() {
			if _, err := conn.Write(post[:len(post)-unsent]); err == nil && unsent == 0 {
				_, _ = http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // the connection is closed
			}
		})
	}
	sent := make(chan struct{})
	go func() { sending.Wait(); close(sent) }()
	return sent
}

func TestAThousandSlowLoginsOutlastAFlood(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the peak is read from /proc")
	}
	f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), floodConfig)
	posts := make([][]byte, 1000)
	var picking sync.WaitGroup
	for share := range slices.Chunk(posts, len(posts)/4) {
		picking.Go(func() {
			for i := range share {
				b := testkit.NewBrowser(t)
				picker := b.Follow(b.Get(f.url + "/saml/login"))
				share[i] = paddedPost(f, b, "/saml/acs", b.Pick(picker, "self").Next().Form, realLogin)
			}
		})
	}
	picking.Wait()
	logins := dialMany(f, len(posts))
	for i, post := range posts {
		testkit.Must(logins[i].Write(post[:len(post)-1]))
	}
	wantPeakWithinCap(f, "the logins are arriving")
	<-flood(dialMany(f, 1000), costlyPost(f, "/saml/acs", attributes, 7000, saml2.MaxForm), 0)
	if got := finishPosts(logins); got[http.StatusSeeOther] != len(logins) {
		t.Errorf("the statuses are %v", got)
	}
	wantPeakWithinCap(f, "1000 logins, 1000 large posts")
}

// The SAML endpoints and the search for _method share their memory.
func TestAFloodOfOrdinaryPostsAndFormsFitsTheMemoryCap(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the peak is read from /proc")
	}
	f := startBehind(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), floodConfig)
	forms, messages := dialMany(f, 1000), dialMany(f, 1000)
	<-flood(forms, costlyPost(f, "/open", "", 0, largestOrdinary), 1)
	<-flood(messages, costlyPost(f, "/saml/acs", attributes, 850, largestOrdinary), 1)
	testkit.WantText(t, f.raw("GET /page", f.logIn("self")).Body, "self")
	if got := finishPosts(slices.Concat(forms, messages)); got[http.StatusBadRequest] == 0 || got[http.StatusServiceUnavailable] < 1000 {
		t.Errorf("the statuses are %v", got)
	}
	wantPeakWithinCap(f, "2000 senders")
}

// finishPosts sends each last byte, and counts the answers by their status. A missing one has 0.
func finishPosts(conns []net.Conn) map[int]int {
	statuses := map[int]int{}
	for _, conn := range conns {
		_, _ = io.WriteString(conn, "x")
	}
	for _, conn := range conns {
		var status int
		_, _ = fmt.Fscanf(bufio.NewReader(conn), "HTTP/1.1 %d", &status)
		statuses[status]++
	}
	return statuses
}

func dialMany(f front, count int) (conns []net.Conn) {
	for range count {
		conn := testkit.Must(new(net.Dialer).DialContext(f.t.Context(), "tcp", f.host))
		f.t.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(5 * time.Minute))
		_ = conn.(*net.TCPConn).SetWriteBuffer(32 << 10) //nolint:forcetypeassert // or the kernel would hold a gigabyte for the senders
		conns = append(conns, conn)
	}
	return conns
}
