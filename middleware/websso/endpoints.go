package websso

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// ServeHTTP serves the endpoints of [Paths]. They use the hook, logger and
// refusal writer of the last [middleware.Auth] that was given this SSO.
func (s *SSO) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.endpoints.CORS.AnswerPreflight(w, r) {
		return
	}
	s.endpoints.CORS.AllowOrigin(w.Header(), r)
	switch s.site.Endpoint(r) {
	case "":
		http.NotFound(w, r)
	case s.site.Login:
		if r.URL.RawQuery == formDroppedParameter {
			s.serve(w, r, "notice", sayFormDropped, http.MethodGet)
		} else {
			s.serve(w, r, "login_start", s.startLogin, http.MethodGet)
		}
	case s.site.ACS:
		s.serve(w, r, "login", s.finishLogin, http.MethodPost)
	case s.site.Logout:
		isShared := s.isLogoutMessagePath(s.site.Logout)
		switch {
		case isShared && r.Method == http.MethodPost:
			s.serve(w, r, "logout", s.receiveMessageOrLogOut, http.MethodPost)
		case isShared && hasSAMLParameter(r.URL.Query()):
			s.serve(w, r, "logout", s.receiveLogout, http.MethodGet, http.MethodPost)
		case r.Method == http.MethodGet && r.URL.RawQuery == onwardParameter:
			s.serve(w, r, "logout_onward", s.resumeLogout, http.MethodGet)
		case r.Method == http.MethodGet && glue.WantsPage(r):
			s.serve(w, r, "logout_page", s.askToLogOut, http.MethodGet)
		default:
			s.serve(w, r, "logout_start", s.startLogout, http.MethodPost)
		}
	case s.site.Switch:
		s.serve(w, r, "switch", s.startSwitch, http.MethodPost)
	case s.site.LogoutRequest, s.site.LogoutResponse:
		s.serve(w, r, "logout", s.receiveLogout, http.MethodGet, http.MethodPost)
	case s.site.Session:
		s.serveStatus(w, r)
	case s.site.Script:
		s.serveScript(w, r)
	case s.site.Metadata:
		s.serveMetadata(w, r)
	}
}

// exchange is one request to an endpoint, and what the endpoint has decided about it so far.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	browser *cookie.Browser
	result  glue.Result

	clock func() time.Time
	now   time.Time // read again when the request's body has arrived

	bodySize int // set when the request's body has arrived
}

// An endpoint returns the redirect or form to send, or a refusal. It returns both if the browser must
// go on in spite of a failure, and the refusal is then only logged. With neither, x.result.Notice
// names the page to show.
type endpoint func(x *exchange) (*saml2.Outgoing, error)

// serve runs an endpoint: it reads the cookies, lets the endpoint decide, writes the cookies,
// reports the decision, and answers. check names the decision, and methods are those allowed.
func (s *SSO) serve(w http.ResponseWriter, r *http.Request, check string, run endpoint, methods ...string) {
	x := s.newExchange(w, r, check)
	var answer *saml2.Outgoing
	x.result.Err = allowMethods(w, r, methods...)
	if x.result.Err == nil {
		answer, x.result.Err = run(x)
	}
	s.warnOfSigner(x.result.Err, x.now)
	x.browser.WriteCookies(w.Header())
	if answer == nil {
		s.endpoints.Responder().Report(w, r, x.result)
		return
	}
	s.endpoints.Responder().Report(nil, r, x.result)
	answer.ServeHTTP(w, r)
}

func (s *SSO) newExchange(w http.ResponseWriter, r *http.Request, check string) *exchange {
	return &exchange{
		w: w, r: r, browser: s.cookies.Read(r), result: glue.Result{Check: check, Start: time.Now()},
		clock: s.config.Now, now: s.config.Now(),
	}
}

func allowMethods(w http.ResponseWriter, r *http.Request, methods ...string) error {
	if slices.Contains(methods, r.Method) {
		return nil
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	return refuse(middleware.CodeMethodNotAllowed, errors.New("the endpoint takes only "+strings.Join(methods, " or ")))
}

// maxHeaders keeps an answer's headers within the 4 KiB that nginx reads by default, and leaves some
// bytes for the headers that are added later.
const maxHeaders = 3800

// fitHeaders returns an answer whose headers stay within maxHeaders, although a long return target
// may stand in a cookie or in the redirect. It first tries the answer as it is, then in a form
// instead of a redirect, and at last without the target. Call it after all other changes to the cookies.
func (s *SSO) fitHeaders(x *exchange, target string, build func(target string, post bool) (*saml2.Outgoing, error)) (*saml2.Outgoing, error) {
	if target != "" {
		for _, post := range []bool{s.config.PreferPOST, true} {
			answer, err := build(target, post)
			if err != nil || x.headerSize(answer) <= maxHeaders {
				return answer, err
			}
		}
	}
	return build("", s.config.PreferPOST)
}

func (x *exchange) headerSize(answer *saml2.Outgoing) int {
	size := x.browser.HeaderSize()
	if answer.Form == nil {
		size += len(answer.URL)
	}
	for name, values := range x.w.Header() {
		for _, value := range values {
			size += len(name) + len(": \r\n") + len(value)
		}
	}
	return size
}

func refuse(code middleware.Code, cause error) *middleware.Refusal {
	if errors.Is(cause, saml2.ErrTooLarge) {
		code = middleware.CodeTooLarge
	}
	return &middleware.Refusal{Code: code, Cause: cause}
}

// signed turns a failure to sign a message, as of a key in a hardware module, into 503.
func signed(message *saml2.Outgoing, err error) (*saml2.Outgoing, error) {
	if err != nil {
		return nil, refuse(middleware.CodeUnavailable, err)
	}
	return message, nil
}
