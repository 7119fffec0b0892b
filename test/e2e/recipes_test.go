package e2e

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

// recipesRelease is read from git, so its test needs a clone with its history.
const recipesRelease = "1943753"

var (
	identityHeaders = strings.Fields(`Upvs-Actor Upvs-Subject Upvs-Delegation Upvs-Delegation-Code Upvs-Level Upvs-Actor-Name Upvs-Subject-Name
		Upvs-Subject-Type Upvs-Subject-Ico Upvs-Source Upvs-Roles Upvs-Scopes Upvs-Attributes Upvs-Token Upvs-Omitted`)
	// A load balancer in front may send these, so they are no reason to refuse.
	forwardingHeaders = strings.Fields(`Forwarded Proxy X-Real-IP X-Forwarded-For X-Forwarded-Host X-Forwarded-Proto X-Forwarded-Prefix X-Forwarded-Port
		X-Forwarded-Server X-Forwarded-Scheme X-Forwarded-Protocol X-Forwarded-Ssl X-Forwarded-Uri X-Forwarded-Method`)
	otherHeaders = strings.Fields(`Upvs-Session Upvs_Actor Upvs.Actor UPVS-ACTOR Upvs-Other Upvs-Cookie Upvs-Caching Upvs-Refusal upvs_token
		SCRIPT_NAME script_name PATH_INFO X_Forwarded_Host X-Forwarded_Prefix X.Forwarded.Proto X_Real_IP`)
)

func accountantsActor() string {
	return `"HTTP_UPVS_ACTOR":"` + upvstest.Delegated().Actor.ID.String()
}

// forge sends each header with a made-up value. The proxy may remove it, or the gateway refuse it.
func (f front) forge(request, session string, names ...string) {
	f.t.Helper()
	for _, name := range names {
		if page := f.raw(request, session, name+": forged"); page.Status != http.StatusOK {
			page.Want(f.t, 400, "ambiguous_request")
		}
	}
}

func TestNothingForgedAndNoCookieOfOursPassesARecipe(t *testing.T) {
	for _, way := range ways {
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t, way)
			f := startFront(t, way, port, "")
			accountant := f.logIn("delegated")
			for _, request := range []string{"GET /public/", "GET /page", "GET /office/admin.php"} {
				f.forge(request, accountant, identityHeaders...)
				f.forge(request, accountant, otherHeaders...)
				for _, name := range forwardingHeaders {
					f.raw(request, accountant, name+": forged").Want(t, 200, "")
				}
			}
			f.raw("GET /page", accountant, "Cookie: theirs={http.request.host}", "Accept-Language: sk").Want(t, 200, "")
			requests := seen()
			testkit.WantText(t, requests, accountantsActor(), `"HTTP_COOKIE":"theirs={http.request.host}"`, `"HTTP_ACCEPT_LANGUAGE":"sk"`, `"HTTP_HOST":"`+f.host+`"`)
			if !regexp.MustCompile(`"HTTP_UPVS_SESSION":"[\w-]{16,}"`).MatchString(requests) {
				t.Error("PHP has seen no session's ID")
			}
			testkit.WantNoText(t, requests, "forged", "__Host-", "UPVS_COOKIE", "CACHING", "CACHE_CONTROL", "{http.reverse_proxy")
			if way != "nginx-fpm" { // FastCGI has parameters for these
				testkit.WantText(t, requests, `"HTTP_X_FORWARDED_FOR":"127.0.0.1"`, `"HTTP_X_FORWARDED_HOST":"`+f.host+`"`, `"HTTP_X_FORWARDED_PROTO":"http"`)
			}
		})
	}
}

func TestTheServiceGetsTheTargetThatWasJudged(t *testing.T) {
	for _, way := range ways[1:] {
		t.Run(way, func(t *testing.T) {
			var judged, served testkit.Log
			// PHP's own server would refuse some of the targets.
			port, seen := serveOnAPort(t, func(_ http.ResponseWriter, r *http.Request) {
				_, _ = served.Write([]byte(r.Method + " " + r.RequestURI + " {}"))
			}), served.Take
			if way == "nginx-fpm" {
				port, seen = startPHP(t, way)
			}
			f := startBehind(t, way, port, gatewayConfig)
			gateway := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(f.gateway.Internal)))
			f.internal = serveOnAPort(t, func(w http.ResponseWriter, r *http.Request) {
				if strings.HasPrefix(r.URL.Path, "/auth/") {
					_, _ = judged.Write([]byte(r.Header.Get("X-Forwarded-Method") + " " + r.Header.Get("X-Forwarded-Uri") + " "))
				}
				gateway.ServeHTTP(w, r)
			})
			f.startProxy(recipe(way))
			self := f.logIn("self")
			same := func(target string) testkit.Page {
				page := f.raw("GET "+target, self)
				// The target of a second check would make the prefix too long.
				if asked, got := judged.Take(), seen(); page.Status == http.StatusOK && (asked == "" || !strings.HasPrefix(got, asked+"{")) {
					t.Errorf("for %s the gateway judged %q, and the service got %.60q", target, asked, got)
				}
				return page
			}
			for _, target := range []string{
				"/public/%41;x?a=1;b=%20+&&", "/a%20b/%c5%be", "/a%3Fb%23c", "/a?", "/a?b=%zz", "/a/{x}|y", "/ž?ž", "/office/", "/office/admin.php?a", f.url + "/a?b",
				"/spisy/123%2F2026", "/api//graphql", "//a", "/files/10%2515.pdf", "/a%252Fb", "/a;b/c", "/a%3Bb", "/a%5Cb", "/office/admin.php/x",
			} {
				same(target).Want(t, 200, "")
			}
			// A proxy may clean these before it asks. If it does not, they are refused.
			for _, target := range []string{"/public/../page", "/public/%2e%2e/page", "/public/..%2fpage", "/public/./page", "/saml/../page", "/page#/x", `/a\b`} {
				same(target)
			}
		})
	}
}

// nginx picks a script or a file by the decoded and merged path, whatever PHP is told of the target.
func TestPHPFPMRunsNoScriptUnderAnotherRoute(t *testing.T) {
	port, seen := startPHP(t, "nginx-fpm")
	f := startFront(t, "nginx-fpm", port, `  - {match: /office/admin.php, delegation: self}
  - {match: /office/note.txt, delegation: self}
  - {match: /office/index.php, delegation: self}`)
	self, accountant := f.logIn("self"), f.logIn("delegated")
	for target, script := range map[string]string{
		"/office/admin.php": "/office/admin.php", "/office/%61dmin%2Ephp": "/office/admin.php",
		"//office//admin.php": "/office/admin.php", "/office%2Fadmin.php": "/office/admin.php", "/office/admin.php?a.css": "/office/admin.php",
		"/office/": "/office/index.php", "/office//": "/office/index.php", "/office%2F": "/office/index.php", "/office": "/index.php",
		"/office/admin.php/x": "/index.php", "/office/admin.php/x.php": "/index.php", "/office/note.txt/x.php": "/index.php", "/office/none.php": "/index.php",
	} {
		f.raw("GET "+target, self).Want(t, 200, "")
		testkit.WantText(t, seen(), `"SCRIPT_NAME":"`+script+`"`)
		if page := f.raw("GET "+target, accountant); script != "/index.php" {
			page.Want(t, 403, middleware.CodeDelegationNotAllowed)
		}
		testkit.WantNoText(t, seen(), `"SCRIPT_NAME":"/office`)
	}
	for _, target := range []string{"/office/note.txt", "/office//note.txt", "/office%2Fnote%2Etxt"} {
		testkit.WantText(t, f.raw("GET "+target, self).Want(t, 200, "").Body, "nginx serves itself")
		f.raw("GET "+target, accountant).Want(t, 403, middleware.CodeDelegationNotAllowed)
	}
}

// withLocations adds a site's own locations to a recipe for nginx.
func withLocations(text, locations string) string {
	return strings.Replace(text, "    location / {", locations+"\n    location / {", 1)
}

func TestALocationThatASiteAddsIsGuarded(t *testing.T) {
	const fastCGI = "root /var/www/html; include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME $document_root/index.php; fastcgi_pass 127.0.0.1:9000;"
	const proxy = "proxy_pass http://127.0.0.1:3000;"
	for name, c := range map[string]struct {
		recipe, service, location string
		identified, leaks         bool // whether it gets the identity, and whether it has asked for all that the client sent
	}{
		"own parameters":             {"nginx", "nginx-fpm", fastCGI, false, false},
		"own parameters beside PHP":  {"nginx-fpm", "nginx-fpm", fastCGI, false, false},
		"own headers":                {"nginx", "nginx", proxy + "proxy_set_header X-Site 1;", false, false},
		"own headers beside PHP":     {"nginx-fpm", "nginx", proxy + "proxy_set_header X-Site 1;", false, false},
		"try_files":                  {"nginx", "nginx-fpm", "try_files $uri @own; } location @own {" + fastCGI, false, false},
		"try_files into ours":        {"nginx-fpm", "nginx-fpm", "try_files $uri /index.php$is_args$args;", true, false},
		"as the manual says":         {"nginx", "nginx", proxy + "proxy_pass_request_headers on;", true, false},
		"as the manual says for PHP": {"nginx-fpm", "nginx-fpm", "try_files /index.php =404; fastcgi_pass 127.0.0.1:9000; fastcgi_pass_request_headers on;", true, false},
		"own and the client's":       {"nginx", "nginx-fpm", fastCGI + "fastcgi_pass_request_headers on;", false, true},
	} {
		t.Run(name, func(t *testing.T) {
			port, seen := startPHP(t, c.service)
			f := startBehind(t, c.recipe, port, gatewayConfig+"  - {match: /self/, delegation: self}")
			f.startProxy("underscores_in_headers on;\n" + withLocations(recipe(c.recipe), `location ~ own\.php$ {`+c.location+"}"))
			accountant := f.logIn("delegated")
			f.raw("GET /own.php").Want(t, 401, middleware.CodeUnauthenticated)
			f.raw("GET /self/own.php", accountant).Want(t, 403, middleware.CodeDelegationNotAllowed)
			f.raw("POST /own.php", accountant, "Origin: http://127.0.0.1:1", "Content-Length: 0").Want(t, 403, middleware.CodeCrossOrigin)
			if requests := seen(); requests != "" {
				t.Errorf("PHP has seen:\n%s", requests)
			}
			for _, request := range []string{"GET /own.php", "GET /public/own.php"} {
				f.forge(request, accountant, identityHeaders...)
				f.forge(request, accountant, otherHeaders...)
			}
			testkit.WantNoText(t, seen(), "forged")

			f.raw("GET /own.php", accountant, "X-Forwarded-Host: forged").Want(t, 200, "")
			request := seen()
			if strings.Contains(request, accountantsActor()) != c.identified || strings.Contains(request, "__Host-") != c.leaks || strings.Contains(request, "forged") != c.leaks {
				t.Errorf("PHP has seen:\n%s", request)
			}
		})
	}
}

func TestNginxKeepsItsOwnRefusals(t *testing.T) {
	for _, way := range []string{"nginx", "nginx-fpm"} {
		t.Run(way, func(t *testing.T) {
			port, _ := startPHP(t, way)
			f := startBehind(t, way, port, gatewayConfig)
			f.startProxy(withLocations(recipe(way), `location /denied { deny all; } location /returned { return 403; }
				location /office/ { root /var/www/html; } location /basic { auth_basic staff; auth_basic_user_file /dev/null; }`))
			self := f.logIn("self")
			for path, status := range map[string]int{"/denied": 403, "/returned": 403, "/office/": 403, "/basic": 401} {
				page := f.raw("GET "+path+"?a", self).Want(t, status, "")
				if testkit.WantText(t, page.Body, "<center>nginx"); status == 401 {
					testkit.WantText(t, page.Header.Get("WWW-Authenticate"), `Basic realm="staff"`)
				}
			}
		})
	}
}

// The released page gave Traefik only its middleware, which takes the place of today's.
func TestReleasedRecipesKeepWorking(t *testing.T) {
	for _, way := range ways {
		if way == "proxy" || way == "nginx-fpm" {
			continue
		}
		t.Run(way, func(t *testing.T) {
			port, seen := startPHP(t, way)
			f, text := startBehind(t, way, port, gatewayConfig), releasedRecipe(t, way)
			if _, released, ok := strings.Cut(text, "    upvsauth:\n"); ok {
				text = regexp.MustCompile(`(?m)^      forwardAuth:\n(        .*\n)+`).ReplaceAllLiteralString(recipe(way), released)
				testkit.WantText(t, text, released)
			}
			f.startProxy(text)
			accountant := f.logIn("delegated") + "; theirs=1"
			for _, request := range []string{"GET /public/", "GET /page?strict"} {
				for _, name := range identityHeaders {
					f.raw(request, accountant, name+": forged").Want(t, 200, "")
				}
				f.forge(request, accountant, "Upvs-Session", "Upvs-Other", "Upvs_Actor", "SCRIPT_NAME")
			}
			requests := seen()
			testkit.WantText(t, requests, accountantsActor(), `"HTTP_COOKIE":"theirs=1"`)
			testkit.WantNoText(t, requests, "forged", "__Host-")
			for _, name := range append([]string{"X_Forwarded_Host"}, forwardingHeaders...) {
				f.raw("GET /page", accountant, name+": 192.0.2.1").Want(t, 200, "")
			}
			f.raw("GET /page").Want(t, 401, middleware.CodeUnauthenticated)
			testkit.WantText(t, f.raw("GET /page", "Accept: text/html").Want(t, 303, "").Header.Get("Location"), f.url+"/saml/login")
			f.raw("POST /consent", accountant, "Content-Length: 0").Want(t, 403, middleware.CodeDelegationNotAllowed)
			f.raw("POST /page", accountant, "Origin: http://127.0.0.1:1", "Content-Length: 0").Want(t, 403, middleware.CodeCrossOrigin)

			// This is the gap that the manual names.
			seen()
			f.raw("GET /page", strings.TrimSuffix(accountant, "; theirs=1")).Want(t, 200, "")
			if request := seen(); strings.Contains(request, "__Host-") != (way == "caddy-2.11.1") {
				t.Errorf("PHP has seen:\n%s", request)
			}
		})
	}
}
