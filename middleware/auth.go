package middleware

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Config configures an [Auth]. Only Authenticators is required.
type Config struct {
	// Authenticators are tried in the order given, except that the SAML session
	// is always tried last, so a bad token never falls back to a cookie. The
	// first that finds a credential decides. A token that one does not know goes on
	// to the other authenticators for tokens, and gets 401 if none knows it.
	Authenticators []Authenticator

	// ResourceMetadataURL is named in every challenge (RFC 9728). Package
	// bearer/resource serves the document, and gives its URL.
	ResourceMetadataURL string

	// WriteRefusal writes the status and body of every refusal, those of the
	// login endpoints too. Cache-Control, WWW-Authenticate and Retry-After are
	// set already. The default is [WriteRefusal].
	//
	// Write a text of your own for each [Code], because only your own rules set Title and Text. Offer
	// whichever of LoginURL, SwitchURL and BackURL are set, and never show Cause. Pass POSTs on to
	// [WriteRefusal], or the person loses what they have typed. Two pages cannot be replaced: the form
	// of the POST binding, which submits itself, and the page that closes the tab of a login.
	WriteRefusal func(http.ResponseWriter, *http.Request, Refusal)

	// DefaultLanguage, "sk" or "en", is that of pages for a browser that asks for
	// neither. Without it, a browser that names no language gets Slovak, and one
	// that names only others gets English.
	DefaultLanguage string
	// Language overrules the browser, for a service that has a language switch of
	// its own or is in Slovak alone. It returns "sk", "en", or "" for no choice.
	Language func(*http.Request) string

	// AllowCaching leaves the answers to a session alone, and hands on the ResponseWriter
	// unwrapped. By default, one without a Cache-Control of its own gets "no-store", so that
	// Back does not show it after a logout. With it, a handler that sets Vary also replaces
	// the one that names the header of a client's certificate.
	AllowCaching bool

	// OnDecision sees every decision, before it takes effect. It runs on the
	// request's goroutine, so it should be quick.
	OnDecision func(*http.Request, Decision)

	// Logger gets each refusal with its cause, on the request's goroutine too. The
	// default is slog.Default().
	Logger *slog.Logger

	// Now is the clock of [RequireRecentLogin] and [StepUp]. The default is time.Now.
	Now func() time.Time
}

// Auth authenticates requests. It is safe for concurrent use.
type Auth struct {
	config    Config
	origins   []*origin
	anonymous *origin
	login     *glue.Endpoints // nil without a browser login
	cors      glue.CORS       // of that login
	observed  atomic.Bool     // Observe has been called, so a request's context is worth searching
	serving   atomic.Bool     // Serving has passed
}

// New returns an Auth, or an error that names every fault in config.
//
// An SSO's endpoints report to the last Auth that was given it. New logs a warning if that
// replaces an earlier Auth's OnDecision, WriteRefusal or language with another.
func New(config Config) (*Auth, error) {
	a := &Auth{config: config}
	a.anonymous = &origin{auth: a}
	var errs []error
	if len(config.Authenticators) == 0 {
		errs = append(errs, errors.New("middleware: Authenticators is empty"))
	}
	if config.DefaultLanguage != "" && !knownLanguage(config.DefaultLanguage) {
		errs = append(errs, errors.New(`middleware: DefaultLanguage is neither "sk" nor "en"`))
	}
	if u, err := url.Parse(config.ResourceMetadataURL); config.ResourceMetadataURL != "" && (err != nil || u.Host == "") {
		errs = append(errs, errors.New("middleware: ResourceMetadataURL is not an absolute URL"))
	}
	var sessions Authenticator
	for i, authenticator := range config.Authenticators {
		switch v := reflect.ValueOf(authenticator); {
		case !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil():
			errs = append(errs, fmt.Errorf("middleware: Authenticators[%d] is nil", i))
		case glue.Of(authenticator).Endpoints == nil:
			a.origins = append(a.origins, newOrigin(a, authenticator))
		case sessions != nil:
			errs = append(errs, fmt.Errorf("middleware: Authenticators[%d] is a second one with a browser login", i))
		default:
			sessions = authenticator
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	if sessions != nil {
		a.origins = append(a.origins, newOrigin(a, sessions))
		a.login, a.cors = glue.Of(sessions).Endpoints, glue.CORSOf(sessions)
		a.attachToEndpoints()
	}
	return a, nil
}

// Required admits a request only with a valid credential. A browser that
// navigates without one is sent to log in, and comes back to the same URL.
func (a *Auth) Required(next http.Handler) http.Handler {
	return glue.NoteLayer("Required", a.handler(next, true), next)
}

// Optional also admits a request without a credential, and gives it no
// principal. A bad credential is still refused.
func (a *Auth) Optional(next http.Handler) http.Handler {
	return glue.NoteLayer("Optional", a.handler(next, false), next)
}

// Passive is like [Auth.Required], but the request does not count as activity, so a page
// that polls does not keep its session alive.
//
// Use it in place of Required. It also holds for a Required or an Optional further in, but
// inside one of those it comes too late, because the request has counted already.
func (a *Auth) Passive(next http.Handler) http.Handler {
	required := a.handler(next, true)
	idle := func(w http.ResponseWriter, r *http.Request) { serveWith(glue.Passive(r.Context()), required, w, r) }
	return glue.NoteLayer("Passive", http.HandlerFunc(idle), next)
}

func (a *Auth) handler(next http.Handler, required bool) http.Handler {
	const check = "authenticate"
	mustHaveHandler(next)
	need := needOf(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if required && a.cors.AnswerPreflight(w, r) {
			return
		}
		start := a.stopwatch()
		o, principal, err := a.authenticate(r)
		vary := o.certificateHeader(r)
		if vary != "" {
			glue.Vary(w.Header(), vary) // RFC 9440, section 2.4
		}
		switch {
		case err != nil:
			o.refuse(w, r, glue.Result{Check: check, Start: start, Err: asRefusal(err, CodeInvalidToken)}, need)
		case o == a.anonymous && required:
			o.refuse(w, r, glue.Result{Check: check, Start: start, Err: unauthenticated()}, need)
		default:
			if a.observed.Load() {
				a.tellObservers(r, principal)
			}
			if a.config.OnDecision != nil {
				var p claims.Principal
				if principal != nil {
					p = principal.Principal()
				}
				a.admit(r, check, start, &p)
			}
			in := admitted{Context: o.withProof(r), origin: o, principal: principal}
			if !o.isSession() && vary == "" || a.config.AllowCaching {
				serveWith(new(in), next, w, r)
				return
			}
			private := &privateWriter{ResponseWriter: w, admitted: in, vary: vary}
			private.offer()
			defer private.offer() // The handler may write nothing, or panic.
			serveWith(&private.admitted, next, private.forHandler(), r)
		}
	})
}

func serveWith(ctx context.Context, next http.Handler, w http.ResponseWriter, r *http.Request) {
	inner := r.WithContext(ctx)
	defer handBack(r, inner)
	next.ServeHTTP(w, inner)
}

// handBack makes up for the copy of the request that the handler got. net/http
// removes the temporary files of its own request alone, and outer middleware reads
// the route from that one.
func handBack(outer, inner *http.Request) {
	if form := inner.MultipartForm; form != nil && form != outer.MultipartForm {
		_ = form.RemoveAll()
	}
	if inner.Pattern != outer.Pattern {
		outer.Pattern = inner.Pattern
	}
}

func mustHaveHandler(next http.Handler) {
	if next == nil {
		panic("middleware: the handler to wrap is nil")
	}
}
