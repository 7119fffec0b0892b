package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func authOf(log *testkit.Log, authenticators ...middleware.Authenticator) *middleware.Auth {
	return testkit.Must(middleware.New(middleware.Config{Authenticators: authenticators, Logger: log.Logger()}))
}

// answerOf is an API client's GET, without a server.
func answerOf(t *testing.T, handler http.Handler, path string) testkit.Page {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
	return testkit.Page{Status: w.Code, Header: w.Header(), Body: w.Body.String()}
}

func refusing(refusal middleware.Refusal) guard {
	return middleware.Require(func(*http.Request, claims.Principal) error { return &refusal })
}

func TestPrincipalNeedsBothActorAndSubject(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	whole := upvstest.Self().Principal()
	noActor, noSubject := whole, whole
	noActor.Actor.ID, noSubject.Subject.ID = uuid.Nil, uuid.Nil
	for _, p := range []claims.Principal{noActor, noSubject} {
		answerOf(t, authOf(&log, fixed{p: p}).Required(show), "/").Want(t, 401, middleware.CodeInvalidToken)
		testkit.WantText(t, log.Take(), "without an actor or a subject")
	}
	answerOf(t, authOf(&log, fixed{p: whole}).Required(show), "/").Want(t, 200, "")
}

func TestAuthenticatorWithoutReadyIsReady(t *testing.T) {
	t.Parallel()
	if err := authOf(&testkit.Log{}, fixed{}).Ready(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestGuardArgumentsAtTheirLimits(t *testing.T) {
	t.Parallel()
	wantPanic := func(want string, build func()) {
		defer func() { testkit.WantText(t, fmt.Sprint(recover()), want) }()
		build()
	}
	for _, scope := range []string{"", `a\b`, `a"b`, "a\x7f", "čítanie"} {
		wantPanic("scopes of visible ASCII", func() { middleware.RequireScope("read", scope) })
	}
	wantPanic("roles that are not empty", func() { middleware.RequireRole("A", "") })
	wantPanic("a parameter's bare name", func() { middleware.RequireSubject("") })

	auth := authOf(&testkit.Log{}, fixed{p: testkit.Must(claims.FromJWT(
		testkit.Claims("https://issuer.example", testkit.Epoch).With(testkit.JSON{"scope": `"!#[]~"`}).Bytes(), nil))})
	answerOf(t, auth.Required(middleware.RequireScope("!#[]~")(show)), "/").Want(t, 200, "")
}

func TestOwnRefusalKeepsOnlyAnErrorStatus(t *testing.T) {
	t.Parallel()
	auth := authOf(&testkit.Log{}, fixed{p: upvstest.Self().Principal()})
	for given, want := range map[int]int{0: 403, 200: 403, 399: 403, 400: 400, 404: 404, 599: 599, 600: 403} {
		answerOf(t, auth.Required(refusing(middleware.Refusal{Status: given})(show)), "/").Want(t, want, middleware.CodeForbidden)
	}
	page := answerOf(t, auth.Required(refusing(middleware.Refusal{Code: middleware.CodeInsufficientScope, Detail: "Ask us."})(show)), "/")
	if got := page.Header.Get("WWW-Authenticate"); got != `Bearer error="insufficient_scope"` {
		t.Errorf("the challenge is %s", got)
	}
	testkit.WantText(t, page.Want(t, 403, middleware.CodeInsufficientScope).Problem().Detail, "permission. Ask us.")
}

func TestRefusalAsAnError(t *testing.T) {
	t.Parallel()
	got := fmt.Sprint(&middleware.Refusal{Code: "a"}, &middleware.Refusal{Code: "b", Cause: errors.New("why")})
	if got != "a b: why" {
		t.Errorf("got %s", got)
	}
}

// A login that cannot change the verdict would send the browser round in a loop.
func TestBrowserIsSentToLogInOnlyIfThatHelps(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	b, _ := a.LogIn(upvstest.LowLevel())
	page := b.Get(a.serve(a.auth.Required(middleware.RequireMinACR(claims.Level3)(show)))).Want(t, 303, "")
	testkit.WantText(t, page.Next().URL, "/saml/login?level=3")

	const code = middleware.CodeInsufficientAuthentication
	page = b.Get(a.serve(a.auth.Required(refusing(middleware.Refusal{Code: code})(show)))).Want(t, 401, code)
	testkit.WantNoText(t, page.Body, "/saml/login")

	// Other middleware has put this principal there, and would do so after a login too.
	guarded := a.auth.Optional(middleware.ForbidDelegation()(show))
	url := a.serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		guarded.ServeHTTP(w, r.WithContext(authctx.With(r.Context(), upvstest.Delegated().Principal())))
	}))
	page = testkit.NewBrowser(t).Get(url).Want(t, 403, middleware.CodeDelegationNotAllowed)
	if page.Header.Values("WWW-Authenticate") != nil || page.Header.Values("Retry-After") != nil {
		t.Errorf("the refusal invites another try: %v", page.Header)
	}
}

func TestLogLineOfARefusal(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	answerOf(t, authOf(&log, fixed{err: middleware.ErrNoCredential}).Required(show), "/").Want(t, 401, middleware.CodeUnauthenticated)
	line := log.Take()
	testkit.WantText(t, line, "level=DEBUG")
	testkit.WantNoText(t, line, "route=", "principal")

	p := upvstest.Delegated().Principal()
	handler := routers["ServeMux"](authOf(&log, fixed{p: p}).Required, middleware.ForbidDelegation())
	answerOf(t, handler, "/subjects/secret").Want(t, 403, middleware.CodeDelegationNotAllowed)
	line = log.Take()
	testkit.WantText(t, line, "level=INFO", "route=/subjects/{id}", p.Actor.ID.String())
	testkit.WantNoText(t, line, "secret")
}

func TestLongestAcceptLanguageThatIsRead(t *testing.T) {
	t.Parallel()
	for size, want := range map[int]string{256: "en", 257: "sk"} {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
		r.Header = http.Header{"Accept": {"text/html"}, "Accept-Language": {"en," + strings.Repeat(" ", size-5) + "de"}}
		middleware.WriteRefusal(w, r, middleware.Refusal{Code: middleware.CodeForbidden})
		if got := w.Header().Get("Content-Language"); got != want {
			t.Errorf("%d bytes give %s, want %s", size, got, want)
		}
	}
}

// Hanging up must not take a bad credential out of the audit trail.
func TestOnlyAHangUpThatCausedTheFailureIsAbandoned(t *testing.T) {
	t.Parallel()
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx  context.Context
		err  error
		want middleware.Outcome
	}{
		{gone, context.Canceled, middleware.Abandoned},
		{gone, errors.New("forged"), middleware.Refused},
		{t.Context(), context.Canceled, middleware.Refused},
	} {
		var got middleware.Outcome
		auth := testkit.Must(middleware.New(middleware.Config{
			Authenticators: []middleware.Authenticator{fixed{err: c.err}},
			OnDecision:     func(_ *http.Request, d middleware.Decision) { got = d.Outcome },
		}))
		auth.Required(show).ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(c.ctx, http.MethodGet, "/", nil))
		if got != c.want {
			t.Errorf("%v with the request's %v: got %s, want %s", c.err, c.ctx.Err(), got, c.want)
		}
	}
}

func TestOutageIsAnErrorWhateverItsCause(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	auth := authOf(&log, fixed{p: upvstest.Self().Principal()})
	answerOf(t, auth.Required(refusing(middleware.Refusal{Code: middleware.CodeUnavailable, Cause: middleware.ErrNoCredential})(show)), "/").
		Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, log.Take(), "level=ERROR")
}

func TestUploadThatOuterMiddlewareParsedStays(t *testing.T) {
	t.Parallel()
	const body = "--b\r\nContent-Disposition: form-data; name=file; filename=a.pdf\r\n\r\ncontent\r\n--b--\r\n"
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", nil)
	r.MultipartForm = testkit.Must(multipart.NewReader(strings.NewReader(body), "b").ReadForm(0)) // 0 puts it on disk
	defer func() { _ = r.MultipartForm.RemoveAll() }()
	authOf(&testkit.Log{}, fixed{p: upvstest.Self().Principal()}).Required(show).ServeHTTP(httptest.NewRecorder(), r)
	file, err := r.MultipartForm.File["file"][0].Open()
	if err != nil {
		t.Fatal(err)
	}
	_ = file.Close()
}
