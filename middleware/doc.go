// Package middleware puts a verified principal on each request and enforces
// policy on it, for net/http and chi.
//
// An [Auth] asks its authenticators (packages bearer and websso) who is
// calling. Guards such as [RequireMinACR] and [ForbidDelegation] then admit the
// principal or answer with a [Refusal]. A guard with a bad argument panics when
// the route is built.
//
// # Order
//
// Middleware goes in this order, the outermost first:
//
//   - Request IDs, the access log (see [Auth.Observe]), recovery from panics and CORS, so that they
//     see refusals too.
//   - A limit on the body, before any guard that reads a form.
//   - [Auth.Required], [Auth.Optional] or [Auth.Passive], but never in front of the SAML endpoints.
//   - The guards, with nothing between them. A guard that finds no principal answers 401.
//   - Your own middleware that needs the principal, and [CancelAtEnd].
//
// # Login and step-up
//
// A step-up is a new login for someone whose session has too low a level, or is too old. A browser
// that opens a page and needs a login or a step-up is redirected to the identity provider, and
// comes back to the same URL. A form gets 401 with a page that keeps it (see [WriteRefusal]). A
// script or a frame gets 401 with a login URL that returns to the Referer. A token that falls short
// gets 401 with acr_values and max_age (RFC 9470).
//
// If the guards are nested directly inside Required and each other, the first login asks for
// everything that they need, and so does a token's challenge. With a router or other middleware
// between them, a person may have to log in twice. In chi, middleware from a Group's Use and from a
// With inside that Group is nested directly. Middleware from the Use of a router or of a Route is
// not, so open a Group there.
//
// A step-up's session replaces the old one, and is never of a lower level. If the identity provider
// refuses, or its answer is still not enough, the person gets 403 and keeps the session that they
// had. A step-up never loops. The person may come back as someone else, and the guards then check
// that new principal.
//
// # Logging
//
// These are the levels of [Config.Logger] and of the authenticators' loggers:
//
//   - Error is for a 503, and for a logout that could never be written to the store.
//   - Warn is for a failed fetch, a session that cannot be read or extended, and a certificate or
//     metadata within 30 days of expiry, or past it.
//   - Info is for any other refusal, with its check, code, cause, route pattern and principal. It
//     is also for skipped keys, and for each 503 that any client can cause: an unknown kid between
//     two fetches, a request over a rate limit, or a message dropped under load.
//   - Debug is for a request without a credential, and for a client that hung up before the
//     verdict.
package middleware
