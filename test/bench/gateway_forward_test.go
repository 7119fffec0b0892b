package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// forwardAuthConfig is the part of the manual's nginx recipe that an admitted request runs.
const forwardAuthConfig = `upstream checker { server %[2]s; %[5]s }
upstream service { server 127.0.0.1:%[4]s; %[5]s }
server {
	listen 127.0.0.1:%[1]s;
	keepalive_requests 100000000;
	proxy_http_version 1.1;
	proxy_buffer_size 32k;
	proxy_buffers 8 32k;
	auth_request /check;
	%[6]s
	location / { proxy_pass http://service; }
	location = /check {
		internal;
		proxy_pass http://checker%[3]s;
		proxy_set_header X-Forwarded-Method $request_method;
		proxy_set_header X-Forwarded-Uri $request_uri;
		proxy_set_header X-Forwarded-For $remote_addr;
		proxy_pass_request_body off;
		proxy_set_header Content-Length "";
		proxy_set_header Connection "%[7]s";
	}
}`

// checker is what nginx asks about each request.
type checker struct {
	name, address, path string
	headers             string // of its answer, for the service
}

// startForwardAuth returns the URL of an nginx. Unless it is told to keep its connections,
// nginx opens one to the checker and one to the service for each request.
func startForwardAuth(b *testing.B, c checker, service string, keep bool) string {
	port, pool, connection := proc.Port(b), "", "close"
	if keep {
		pool, connection = "keepalive 64;", ""
	}
	lines := []string{`proxy_set_header Connection "";`}
	for name := range strings.FieldsSeq(c.headers) {
		variable := strings.ToLower(strings.ReplaceAll(name, "-", "_"))
		lines = append(lines, fmt.Sprintf("auth_request_set $checked_%[2]s $upstream_http_%[2]s; proxy_set_header %[1]s $checked_%[2]s;", name, variable))
	}
	proc.StartNginxWith(b, port, fmt.Sprintf(forwardAuthConfig, port, c.address, c.path, service, pool, strings.Join(lines, "\n"), connection))
	return "http://127.0.0.1:" + port
}

func BenchmarkForwardAuth(b *testing.B) {
	service := startService(b)
	issuer, headers := issueTokens(b)
	g, _ := startGateway(b, "", trusting(issuer))
	ours := checker{"upvsauth", strings.TrimPrefix(g.Internal, "http://"), "/auth/nginx?strict", `Cookie X-Forwarded-Host
		Upvs-Actor Upvs-Subject Upvs-Delegation Upvs-Delegation-Code Upvs-Level Upvs-Actor-Name Upvs-Subject-Name Upvs-Subject-Type
		Upvs-Subject-Ico Upvs-Source Upvs-Roles Upvs-Scopes Upvs-Attributes Upvs-Token Upvs-Omitted Upvs-Session`}
	peer := checker{
		"oauth2-proxy", "127.0.0.1:" + startOAuth2Proxy(b, issuer, service, "--set-xauthrequest"), "/oauth2/auth",
		"X-Auth-Request-User X-Auth-Request-Email",
	}
	var loads []*load
	for _, keep := range []bool{false, true} {
		for _, c := range []checker{ours, peer} {
			url := startForwardAuth(b, c, service, keep) + "/api"
			wantForgeryRefused(b, url, headers[0])
			if keep {
				c.name += ", with nginx's keepalive"
			}
			loads = append(loads, &load{name: c.name, url: url, header: authorization, values: headers})
		}
	}
	runLoads(b, fmt.Sprintf("Forward-auth behind nginx, with %d tokens", len(headers)), loads...)
	fmt.Printf("         against oauth2-proxy: %.2f, and with keepalive %.2f\n", loads[0].against(loads[1]), loads[2].against(loads[3]))
}
