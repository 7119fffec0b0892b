package gateway_test

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	urlencoded = "application/x-www-form-urlencoded"
	inParts    = "multipart/form-data; boundary=b"
	inJSON     = "application/json"
)

func part(name, value string) string {
	return "--b\r\nContent-Disposition: form-data; name=\"" + name + "\"\r\n\r\n" + value + "\r\n"
}

// post sends a body with the header that session or token has returned, which may be empty.
func (r *rig) post(path, credential, kind string, body io.Reader, headers ...string) testkit.Page {
	r.t.Helper()
	if name, value, ok := strings.Cut(credential, ": "); ok {
		headers = append(headers, name, value)
	}
	request := testkit.Must(http.NewRequestWithContext(r.t.Context(), http.MethodPost, r.url+path, body))
	return testkit.NewBrowser(r.t).Do(request, append([]string{"Content-Type", kind, "Accept", "text/html", "Accept-Language", "en"}, headers...)...)
}

func TestAMethodInTheBodyIsJudged(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: DELETE /draft, delegation: self}\n")
	type arrival struct {
		body []byte
		err  error
	}
	arrivals := make(chan arrival, 1)
	r.pages.HandleFunc("/draft", func(_ http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		arrivals <- arrival{body, err}
	})
	self, accountant := r.session(upvstest.Self()), r.session(upvstest.Delegated())
	for _, filler := range []string{"a", strings.Repeat("a", 300_000)} {
		for kind, body := range map[string]string{
			urlencoded: "a=" + filler + "&_method=VALUE", inParts: part("a", filler) + part("_method", "VALUE") + "--b--\r\n", inJSON: `{"a":"` + filler + `","_method":"VALUE"}`,
		} {
			send := func(session, method string) (testkit.Page, string) {
				body := strings.Replace(body, "VALUE", method, 1)
				return r.post("/draft", session, kind, strings.NewReader(body)), body
			}
			for session, method := range map[string]string{self: "delete", accountant: "put"} {
				if page, body := send(session, method); page.Status != 200 || string((<-arrivals).body) != body {
					t.Errorf("%s of %d bytes gives %d, or does not arrive whole", kind, len(body), page.Status)
				}
			}
			if len(filler) > 1 { // and in chunks
				chunks := io.MultiReader(strings.NewReader(strings.Replace(body, "VALUE", "delete", 1)))
				if r.post("/draft", accountant, kind, chunks).Want(t, 403, middleware.CodeDelegationNotAllowed); (<-arrivals).err == nil {
					t.Errorf("%s in chunks arrives whole", kind)
				}
			}
			before := r.served.Load()
			page, _ := send(accountant, "delete")
			testkit.WantText(t, page.Want(t, 403, middleware.CodeDelegationNotAllowed).Body, "your form is not lost")
			testkit.WantText(t, r.log.Take(), `reading="_method in the body"`, "DELETE /draft")
			if len(filler) == 1 && r.served.Load() != before {
				t.Errorf("a small %s reaches the service", kind)
			} else if len(filler) > 1 {
				if got := <-arrivals; got.err == nil || bytes.Contains(got.body, []byte("delete")) {
					t.Errorf("the service gets %d bytes of %s, and %v", len(got.body), kind, got.err)
				}
			}
		}
	}
}

func TestABodyThatCannotBeSearchedMustPassEveryMethod(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: DELETE /draft, delegation: self}\n")
	self, accountant := r.session(upvstest.Self()), r.session(upvstest.Delegated())
	send := func(path, session, kind string) testkit.Page {
		return r.post(path, session, kind, strings.NewReader("packed"), "Content-Encoding", "gzip")
	}
	send("/draft", accountant, urlencoded).Want(t, 403, middleware.CodeDelegationNotAllowed)
	send("/draft", accountant, "application/pdf").Want(t, 200, "")
	send("/other", accountant, urlencoded).Want(t, 200, "")
	if got := seen(send("/draft", self, urlencoded)); got.Body != "packed" {
		t.Errorf("%+v", got)
	}
}

func TestAFieldLeadsFromAPublicRouteToAGuardedOneOrToNone(t *testing.T) {
	r := newRig(t, "  - {match: /, delegation: any}\n", "  - {match: POST /session, access: public}\n  - {match: DELETE /session, delegation: self}\n")
	send := func(session, body string) testkit.Page {
		return r.post("/session", session, urlencoded, strings.NewReader(body))
	}
	self := r.session(upvstest.Self())
	if got := seen(send(self, "a=delete")); got.Body == "" || got.Header.Get("Upvs-Actor") != "" {
		t.Errorf("%+v", got)
	}
	if got := seen(send(self, "_method=delete")); got.Header.Get("Upvs-Actor") != upvstest.Self().Actor.ID.String() {
		t.Errorf("%+v", got)
	}
	send("", "_method=delete").Want(t, 401, middleware.CodeUnauthenticated)
	send(self, "_method=put").Want(t, 404, "not_found")
}

func TestTheSubjectOfAFormThatNamesAMethod(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: PATCH /fee, delegation: any, subject_from: {form: subject}}\n")
	body := part("subject", upvstest.Statutory().Subject.ID.String()) + part("file", strings.Repeat("a", 1<<20)) + part("_method", "patch") + "--b--"
	if got := seen(r.post("/fee", r.session(upvstest.Statutory()), inParts, strings.NewReader(body))); got.Body != body {
		t.Errorf("%d of %d bytes arrive", len(got.Body), len(body))
	}
	r.post("/fee", r.session(upvstest.Self()), inParts, strings.NewReader(body)).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestTheSubjectInJSON(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: /json, delegation: any, subject_from: {json: for}}\n  - {match: /form, delegation: any, subject_from: {form: for}}\n")
	director, own := r.session(upvstest.Statutory()), `"`+upvstest.Statutory().Subject.ID.String()+`"`
	for _, body := range []string{`{"for":` + own + `}`, `{"a":{"for":1},"f\u006fr":` + own + `,"b":"` + strings.Repeat("b", 1<<20) + `"}`} {
		if got := seen(r.post("/json", director, "application/vnd.api+json; charset=utf-8", strings.NewReader(body))); got.Body != body {
			t.Errorf("%d of %d bytes arrive", len(got.Body), len(body))
		}
	}
	for body, cause := range map[string]string{
		`{"for":"x"}`: "another subject", `{"for":` + own + `,"for":"x"}`: "no subject", `{"for":` + own + `,"FOR":"x"}`: "no subject", `[` + own + `]`: "no subject",
		`{"for":` + own + `/**/,"for":"x"}`: "no subject", `{"a":{"for":` + own + `}}`: "no subject",
	} {
		r.post("/json", director, inJSON, strings.NewReader(body)).Want(t, 403, middleware.CodeSubjectMismatch)
		testkit.WantText(t, r.log.Take(), cause)
	}
	page := r.post("/form", director, inJSON, strings.NewReader(`{"for":`+own+`}`), "Accept", "application/json").Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, page.Body, "could not read")
	testkit.WantText(t, r.log.Take(), "its body is JSON")
}

func TestALongFormOnAPublicRouteIsSearchedToItsEnd(t *testing.T) {
	r := newRig(t, "routes:\n", "routes:\n  - {match: POST /fee, access: public}\n  - {match: PATCH /fee, delegation: any, subject_from: {form: subject}}\n")
	start := part("subject", upvstest.Statutory().Subject.ID.String()) + part("file", strings.Repeat("0123456", 200_000))
	body := start + part("_method", "patch") + "--b--"
	for credential, body := range map[string]string{"": start + "--b--", r.session(upvstest.Statutory()): body} {
		if got := seen(r.post("/fee", credential, inParts, strings.NewReader(body))); got.Body != body {
			t.Errorf("%d of %d bytes arrive", len(got.Body), len(body))
		}
	}
	r.post("/fee", r.session(upvstest.Self()), inParts, strings.NewReader(body)).Want(t, 403, middleware.CodeSubjectMismatch)
	r.post("/fee", "", inParts, strings.NewReader(body)).Want(t, 401, middleware.CodeUnauthenticated)
}
