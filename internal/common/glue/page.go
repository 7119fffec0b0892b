package glue

import (
	"context"
	"errors"
)

// PageOwner is the content of a request's page-owner cookie, which package websso writes and
// describes.
type PageOwner struct {
	CookieName, Cookie string

	LoggedOut bool // the last person in this browser has logged out on purpose
	Switching bool // a switch has begun, and no login has followed yet
}

// These causes of a refusal each have their own text on the refusal page.
var (
	ErrBadLevel           = errors.New("the parameter level is not 1 to 4")
	ErrBadMaxAge          = errors.New("the parameter max_age is not a number of seconds from 1 up")
	ErrTookTooLong        = errors.New("more than 30 minutes")
	ErrLoggedOutMeanwhile = errors.New("a logout came first")
)

type requestIDKey struct{}

// WithRequestID gives a request the ID that its refusal page shows.
func WithRequestID(ctx context.Context, id string) context.Context {
	return context.WithValue(ctx, requestIDKey{}, id)
}

// RequestID returns the ID from [WithRequestID], or "".
func RequestID(ctx context.Context) string {
	id, _ := ctx.Value(requestIDKey{}).(string)
	return id
}

type endpointsKey struct{}

// WithEndpoints lets a refusal page say who is logged in, although the Auth that refuses has no
// browser login. The gateway's own refusals come from such an Auth.
func WithEndpoints(ctx context.Context, endpoints *Endpoints) context.Context {
	return context.WithValue(ctx, endpointsKey{}, endpoints)
}

// EndpointsIn returns the endpoints from [WithEndpoints], or nil.
func EndpointsIn(ctx context.Context) *Endpoints {
	endpoints, _ := ctx.Value(endpointsKey{}).(*Endpoints)
	return endpoints
}
