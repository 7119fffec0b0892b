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
	// Authenticators are tried in the order given, except that the SAML session is always tried
	// last, so a bad token never falls back to a cookie. The first authenticator that finds a
	// credential decides. The exception is a token that it does not recognise, which goes on to the
	// other token authenticators, and gets 401 if none of them recognises it.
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

	// DefaultLanguage, "sk" or "en", is the language of our pages for a browser that asks for
	// neither. Without it, a browser that names no language gets Slovak, and a browser that names
	// only other languages gets English.
	DefaultLanguage string
	// Language overrules the browser, for a service that has a language switch of
	// its own or is in Slovak alone. It returns "sk", "en", or "" for no choice.
	Language func(*http.Request) string

	// AllowCaching leaves the response headers alone, and passes the ResponseWriter to the handler
	// unwrapped. By default, a response to a session gets "Cache-Control: no-store" unless the
	// handler sets that header, so that the Back button does not show the page after a logout.
	//
	// With AllowCaching, a handler that sets Vary also overwrites our Vary, which names the header
	// that carries the client's certificate.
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
	chain     []*chainEntry   // the authenticators, in the order in which they are tried
	anonymous *chainEntry     // the entry for requests without a credential
	login     *glue.Endpoints // nil without a browser login
	cors      glue.CORS       // the browser login's allowed origins
	observed  atomic.Bool     // Observe has been called, so requests may carry an observation
	serving   atomic.Bool     // Serving has succeeded once
}

// New returns an Auth, or an error that names every fault in config.
//
// An SSO's endpoints use the settings of the last Auth that was given that SSO. New logs a warning
// if this changes the OnDecision, WriteRefusal or language that an earlier Auth had set.
func New(config Config) (*Auth, error) {
	a := &Auth{config: config}
	a.anonymous = &chainEntry{auth: a}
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
			a.chain = append(a.chain, newChainEntry(a, authenticator))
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
		a.chain = append(a.chain, newChainEntry(a, sessions))
		a.login = glue.Of(sessions).Endpoints
		a.cors = glue.CORSOf(sessions)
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
// Use Passive in place of Required. It also applies to any Required or Optional that it wraps. It
// has no effect inside one of those, because the request has then counted as activity already.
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
		start := a.startTime()
		entry, principal, err := a.authenticate(r)
		vary := entry.certificateHeader(r)
		if vary != "" {
			glue.Vary(w.Header(), vary) // RFC 9440, section 2.4
		}
		switch {
		case err != nil:
			entry.refuse(w, r, glue.Result{Check: check, Start: start, Err: asRefusal(err, CodeInvalidToken)}, need)
		case entry == a.anonymous && required:
			entry.refuse(w, r, glue.Result{Check: check, Start: start, Err: unauthenticated()}, need)
		default:
			if a.observed.Load() {
				a.tellObservers(r, principal)
			}
			if a.config.OnDecision != nil {
				var p claims.Principal
				if principal != nil {
					p = principal.Principal()
				}
				a.notifyAllowed(r, check, start, &p)
			}
			in := admitted{Context: entry.withProof(r), entry: entry, principal: principal}
			if !entry.isSession() && vary == "" || a.config.AllowCaching {
				serveWith(new(in), next, w, r)
				return
			}
			private := &privateWriter{ResponseWriter: w, admitted: in, vary: vary}
			private.applyHeader()
			defer private.applyHeader() // The handler may write nothing, or panic.
			serveWith(&private.admitted, next, private.forHandler(), r)
		}
	})
}

func serveWith(ctx context.Context, next http.Handler, w http.ResponseWriter, r *http.Request) {
	inner := r.WithContext(ctx)
	defer handBack(r, inner)
	next.ServeHTTP(w, inner)
}

// handBack copies back what the handler did to inner, its copy of the request. net/http removes the
// temporary multipart files of the outer request only, so handBack removes those of inner. Outer
// middleware reads the route's pattern from the outer request, so handBack sets it there.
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
