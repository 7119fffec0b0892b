package websso

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
)

// links makes the URLs that begin a login or a switch, and reads them.
type links struct {
	*site.Site
	logger      *slog.Logger
	switchIsSet bool // the user has set Paths.Switch, and so routes that path to us
}

// maxEscapedTarget keeps the redirect to the login within [maxHeaders].
const maxEscapedTarget = 3400

// arrivedParameter marks a login URL that we have built from BaseURL, so that the login does not redirect
// there again. A proxy may change Host, so the request itself cannot show where the browser is.
const arrivedParameter = "arrived"

func withArrived(link string) string {
	if strings.Contains(link, "?") {
		return link + "&" + arrivedParameter
	}
	return link + "?" + arrivedParameter
}

// loginURLFor is the URL function of [glue.Endpoints].
func (s links) loginURLFor(r *http.Request, need glue.Need) (string, error) {
	page := s.PublicURI(r)
	path, _, _ := strings.Cut(strings.TrimPrefix(page, s.Prefix), "?")
	if s.IsExchange(path) {
		return "", errors.New(path + " has reached auth.Required or a guard; route it to the SSO, outside them")
	}
	link := s.loginURL(s.optionsFor(r, need))
	if glue.IsNavigation(r) && !s.HasHost(r) {
		link = withArrived(link)
	}
	return link, nil
}

// switchParameter turns the logout endpoint into the switch.
const switchParameter = "switch"

// switchURLFor is the SwitchURL function of [glue.Endpoints]. A service that has
// moved its endpoints may route nothing to the switch's default path, so its
// button goes to the logout's.
func (s links) switchURLFor(r *http.Request, need glue.Need) string {
	return s.switchURL(s.optionsFor(r, need))
}

func (s links) switchURL(options cookie.Options) string {
	if !s.switchIsSet && path.Dir(s.Switch) != path.Dir(s.Logout) {
		return s.link(s.Logout, url.Values{switchParameter: {""}}, options)
	}
	return s.link(s.Switch, url.Values{}, options)
}

// optionsFor returns the login that meets need, and comes back to r's page.
func (s links) optionsFor(r *http.Request, need glue.Need) cookie.Options {
	page := s.PublicURI(r)
	// The URL of a fetch or a form POST is no page to come back to.
	if !glue.IsNavigation(r) {
		page = r.Referer()
	}
	return cookie.Options{Target: s.Target(page), Level: need.Level, MaxAge: int64(need.MaxAge / time.Second)}
}

func (s links) loginURL(options cookie.Options) string { return s.link(s.Login, url.Values{}, options) }

// link returns the URL of an endpoint, with options added to its query.
func (s links) link(path string, query url.Values, options cookie.Options) string {
	if options.Target != "" && len(url.QueryEscape(options.Target)) <= maxEscapedTarget {
		query.Set("return", options.Target)
	}
	if options.Level.Known() {
		query.Set("level", options.Level.String())
	}
	if options.MaxAge > 0 {
		query.Set("max_age", strconv.FormatInt(options.MaxAge, 10))
	}
	if options.InWindow {
		query.Set(glue.WindowParameter, "")
	}
	if len(query) == 0 {
		return s.URL(path)
	}
	return s.URL(path) + "?" + query.Encode()
}

// returnTarget returns "" for a target that could be an open redirect. The log leaves it out, because
// a URL can hold personal data.
func (s links) returnTarget(query url.Values) string {
	raw := query.Get("return")
	target := s.Target(raw)
	if raw != "" && target == "" {
		s.logger.Info("upvsauth: a return target is dropped, because it is too long, or is not a page below BaseURL or at one of TrustedOrigins")
	}
	return target
}

// readOptions is the reverse of link. With an error it returns the parameters that it could read,
// so that the page can offer a link that works.
func (s links) readOptions(query url.Values) (cookie.Options, error) {
	options := cookie.Options{Target: s.returnTarget(query), InWindow: query.Has(glue.WindowParameter)}
	if query.Has("level") {
		level, _ := strconv.Atoi(query.Get("level"))
		if options.Level = claims.Level(level); !options.Level.Known() {
			return options, glue.ErrBadLevel
		}
	}
	if query.Has("max_age") {
		var err error
		if options.MaxAge, err = strconv.ParseInt(query.Get("max_age"), 10, 32); err != nil || options.MaxAge < 1 {
			options.MaxAge = 0
			return options, glue.ErrBadMaxAge
		}
	}
	return options, nil
}

// offerRetry adds to a refusal the link that starts the same login again.
func (s links) offerRetry(err error, options cookie.Options) error {
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok {
		refusal.LoginURL = cmp.Or(refusal.LoginURL, s.loginURL(options))
	}
	return err
}
