package glue

import (
	"time"

	"github.com/upvsauth/upvsauth/claims"
)

// WindowParameter makes a login or a switch end on a page that closes its tab.
const WindowParameter = "window"

// Result is the outcome of one check.
type Result struct {
	Check     string           // the name that a Decision gives it
	Start     time.Time        // when the check began, by the real clock
	Principal claims.Principal // zero if none is known
	Err       error            // nil, or a refusal
	Need      Need             // what was required of the login, for the refusal page to name

	// Language is the language of the page on which a login or a logout began, if it is known. It
	// is carried here because the IdP's cross-site POST lacks the cookie in which a service may
	// keep it.
	Language string

	Notice Notice // the page that a result without an error needs
	Onward string // the URL to which that page leads
}

// Notice selects an informational page, as opposed to a refusal page.
type Notice int

// The notices.
const (
	NoNotice        Notice = iota
	LoggedInWindow         // a login has ended in a tab of its own
	LoggedInAlready        // the browser has gone back, and has posted a login's answer again
	LogoutByALink          // a link has led to the logout, which takes a POST
	FormDropped            // a refused form may be another person's, and this page replaces it in the history
	LogoutByAScript        // a script has sent the logout, and the whole page must go on to the IdP
)
