package route_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

const (
	urlEncoded = "application/x-www-form-urlencoded"
	inParts    = "multipart/form-data; boundary=b"
	lastLine   = "--b--\r\n"
)

func part(disposition, value string) string {
	return "--b\r\nContent-Disposition: " + disposition + "\r\n\r\n" + value + "\r\n"
}

func named(name, value string) string { return part(`form-data; name="`+name+`"`, value) }

// wantSubject also checks that the service still gets the whole body.
func wantSubject(t *testing.T, read func(*http.Request) string, want, query, kind, body string) {
	t.Helper()
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/?"+query, strings.NewReader(body))
	r.Header.Set("Content-Type", kind)
	if got := read(r); got != want {
		t.Errorf("the query %q and the body %q give %q; want %q", query, body, got, want)
	}
	if got := string(testkit.Must(io.ReadAll(r.Body))); got != body {
		t.Errorf("the body %q becomes %q", body, got)
	}
}

func TestASecondFieldUnderTheSameName(t *testing.T) {
	t.Parallel()
	for name, second := range map[string]struct{ same, other []string }{
		"subject":      {[]string{"subject", "Subject", " subject", "subject[]", "subject[a]", "[subject]", "subject\x00a"}, []string{"subjects", "subject_name", "subject.name", "mail[subject]", "sub", ""}},
		"for_whom":     {[]string{"for.whom", "for whom", "for[whom", "FOR_WHOM"}, []string{"for-whom", "forwhom", "for"}},
		"fee[subject]": {[]string{" fee[subject]", "fee[subject][]", "fee[subject]a", "Fee[Subject]"}, []string{"fee[amount]", "fee[subject_name]", "subject"}},
	} {
		for want, keys := range map[string][]string{"": second.same, "mine": second.other} {
			for _, key := range keys {
				own, rival := url.QueryEscape(name)+"=mine", url.QueryEscape(key)+"=other"
				wantSubject(t, route.Query(name), want, rival+"&"+own, "", "")
				wantSubject(t, route.Query(name), want, own, urlEncoded, rival)
				wantSubject(t, route.Query(name), want, own, inParts, named(key, "other")+lastLine)
				wantSubject(t, route.FormField(name), want, "", urlEncoded, own+"&"+rival)
				wantSubject(t, route.FormField(name), want, "", inParts, named(name, "mine")+named(key, "other")+lastLine)
				wantSubject(t, route.FormField(name), want, rival, urlEncoded, own)
				wantSubject(t, route.JSONMember(name), want, rival, "application/json", `{"`+name+`":"mine"}`)
			}
		}
	}
}

func TestTheQueryAndTheFormMayAgree(t *testing.T) {
	t.Parallel()
	for _, read := range []func(*http.Request) string{route.Query("subject"), route.FormField("subject")} {
		wantSubject(t, read, "mine", "subject=mine", urlEncoded, "subject=mine")
		wantSubject(t, read, "mine", "subject=mine", inParts, named("subject", "mine")+lastLine)
	}
}

func TestASecondFieldThatGoDoesNotParse(t *testing.T) {
	t.Parallel()
	read := route.FormField("subject")
	for _, rival := range []string{"subject%00%=other", "a=1;subject=other", "subject=other;"} {
		wantSubject(t, read, "", "", urlEncoded, "subject=mine&"+rival)
	}
	wantSubject(t, read, "mine", "", urlEncoded, "subject=mine&a=100%&b=1;2")

	own := named("subject", "mine")
	for _, disposition := range []string{
		"form-data; name='subject'", `attachment; name="subject"`, `form-data; name="a"; name="subject"`, "name=subject", "form-data; name=subject a",
		"form-data; name=\"sub\r\nject\"", "form-data; name=Subject\r\nContent-Type: text/plain", `form-data; name="=?utf-8?B?c3ViamVjdA==?="`,
	} {
		wantSubject(t, read, "", "", inParts, own+part(disposition, "other")+lastLine)
	}
	wantSubject(t, read, "", "", inParts, own+lastLine+named("subject", "other"))
	for _, disposition := range []string{`form-data; name="file"; filename="subject"`, "form-data; name=file; filename=subject; filename*=utf-8''subject"} {
		wantSubject(t, read, "mine", "", inParts, own+part(disposition, `<input name="subject">`)+lastLine)
	}
}

func TestAPartThatOnlyGoReadsHidesNoSecondField(t *testing.T) {
	t.Parallel()
	own := part(`form-data; name="x"; name*=utf-8''subject`, "mine")
	wantSubject(t, route.FormField("subject"), "", "", inParts, own+named("Subject", "other")+lastLine)
	wantSubject(t, route.FormField("subject"), "mine", "", inParts, own+named("amount", "other")+lastLine)
}

func TestAMalformedTypeHidesNoSecondField(t *testing.T) {
	t.Parallel()
	for kind, want := range map[string]string{urlEncoded + ",x": "", urlEncoded + "; a=1; a=2": "", urlEncoded + " x": "", "text/plain": "mine", "": "mine"} {
		wantSubject(t, route.Query("subject"), want, "subject=mine", kind, "subject=other")
	}
}

func TestASecondHeaderUnderTheSameName(t *testing.T) {
	t.Parallel()
	for second, want := range map[string]string{"X_Subject": "", "X.Subject": "", "X-Subject": "", "X-Subject-Name": "mine"} {
		if got := route.Header("X-Subject")(requestOf("GET /|X-Subject: mine|" + second + ": other")); got != want {
			t.Errorf("beside %s, the subject is %q", second, got)
		}
	}
}
