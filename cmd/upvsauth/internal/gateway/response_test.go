package gateway_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// relayed returns what the client gets of a header that the service answers with.
func (r *rig) relayed(path, name string, values ...string) string {
	return strings.Join(r.raw(r.public, "GET "+path+"?"+url.Values{name: values}.Encode()).Want(r.t, 200, "").Header[name], "|")
}

func answerWithQuery(w http.ResponseWriter, request *http.Request) {
	for name, values := range request.URL.Query() {
		w.Header()[name] = values
	}
}

func TestVaryNamesWhatTheBrowserSends(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.pages.HandleFunc("/", answerWithQuery)
	check := func(sent, want string) {
		if got := r.relayed("/public/", "Vary", strings.Split(sent, "|")...); got != want {
			t.Errorf("%q becomes %q", sent, got)
		}
	}
	check("Upvs-Subject", "Cookie, Authorization")
	check("Accept-Encoding|cookie,upvs_token , Origin", "Accept-Encoding, Origin, Cookie, Authorization")
	check("Accept-Encoding|Authorization", "Accept-Encoding|Authorization")
	check("*", "*")
	r = newRig(t, "audience: service", "audience: service, as_authorization: true")
	r.pages.HandleFunc("/", answerWithQuery)
	check("authorization", "Cookie, Authorization")
}

func TestALinkToTheInnerAddressIsMoved(t *testing.T) {
	t.Parallel()
	r := newRig(t, "http://$PUBLIC", "https://x.example.sk/app", "{match: /, delegation: any}", "{match: /, access: public}", "  - {match: /public/, access: public}\n", "")
	r.pages.HandleFunc("/", answerWithQuery)
	port := r.service.URL[strings.LastIndex(r.service.URL, ":"):]
	for sent, want := range map[string]string{
		r.service.URL + "/app/a%2Fb|?c=http://d#e": "https://x.example.sk/app/a%2Fb|?c=http://d#e",
		r.service.URL + "?a":                       "https://x.example.sk?a",
		"HTTP://LocalHost" + port + "/a":           "https://x.example.sk/a",
		"//0.0.0.0" + port + "//evil.example":      "https://x.example.sk//evil.example",
		"http://x.example.sk/a":                    "https://x.example.sk/a",
		"https://x.example.sk" + port + "/a":       "https://x.example.sk/a",

		"/a?b=" + r.service.URL: "", "https://x.example.sk/a": "", "https://x.example.sk:1/a": "", "http://127.0.0.1:1/callback": "",
		"http://other.example" + port: "", r.service.URL + "@evil.example/": "", "myapp://localhost" + port: "",
	} {
		if want == "" {
			want = sent
		}
		for name, before := range map[string]string{"Location": "", "Content-Location": "", "Refresh": "0; URL="} {
			if got := r.relayed("/app/", name, before+sent); got != before+want {
				t.Errorf("%s: %s becomes %s", name, sent, got)
			}
		}
	}
	for sent, want := range map[string]string{"/apple": "/app/apple", "/app/a": "/app/a"} { // a proxy in front has cut the prefix
		if got := r.relayed("/page", "Location", r.service.URL+sent); got != "https://x.example.sk"+want {
			t.Errorf("%s becomes %s", sent, got)
		}
	}
}
