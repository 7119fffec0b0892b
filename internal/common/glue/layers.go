package glue

import (
	"net/http"
	"reflect"
)

// This file lets package chitest learn what a piece of middleware is, without sending a request
// through it, and without an exported name in package middleware.

// Layer is Required, Optional, Passive or a guard.
type Layer struct {
	Name     string
	SaysWhom bool // the guard decides whether a representative may pass, or requires a role
}

// Guarded is a handler behind guards.
type Guarded interface {
	// Layers returns the guards, the outermost first, and the handler behind them.
	Layers() ([]Layer, http.Handler)
}

// sentinel is the handler that [LayersOfMiddleware] gives middleware to wrap, so that [NoteLayer]
// can record the layers in it. It is never served.
type sentinel struct {
	http.Handler
	outer  http.Handler
	layers []Layer // of outer
}

// NoteLayer records that outer is the layer name around next, and returns outer. It is for the
// layers that must stay an http.HandlerFunc, because programs assert that type.
func NoteLayer(name string, outer, next http.Handler) http.Handler {
	layers, next := LayersOfHandler(next)
	if e, ok := next.(*sentinel); ok {
		e.outer = outer
		e.layers = append([]Layer{{Name: name}}, layers...)
	}
	return outer
}

// LayersOfHandler returns the guards that stand directly in front of a handler, and that handler.
func LayersOfHandler(h http.Handler) ([]Layer, http.Handler) {
	if g, ok := h.(Guarded); ok {
		return g.Layers()
	}
	return nil, h
}

// LayersOfMiddleware returns the layers that every request through wrap must pass. Layers behind a
// handler that is not ours do not count, because that handler may bypass them.
func LayersOfMiddleware(wrap func(http.Handler) http.Handler) []Layer {
	e := &sentinel{Handler: http.NotFoundHandler()}
	layers, rest := LayersOfHandler(wrap(e))
	got, _ := rest.(http.HandlerFunc)
	if noted, ok := e.outer.(http.HandlerFunc); ok && reflect.ValueOf(got).Pointer() == reflect.ValueOf(noted).Pointer() {
		layers = append(layers, e.layers...)
	}
	return layers
}
