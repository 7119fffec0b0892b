package gateway

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/intake"
	"github.com/upvsauth/upvsauth/middleware"
)

// smallBody is the size below which a body is searched completely before the request goes to the
// service, if it has a Content-Length and no Expect. If its _method leads from a public route to a
// guarded one, the identity headers can then still be added.
const smallBody = 64 << 10

// anonymousBodies holds the buffered bodies of requests without a principal. It shares its memory with
// the SAML endpoints, but not its queue for parsing, because authorizing a _method may wait for the
// session store.
var anonymousBodies = intake.NewShared()

// methodSearch proxies a POST that has passed the guards of its own readings. It searches the body for
// _method fields, and authorizes each method before the service gets the field's value.
type methodSearch struct {
	*gateway
	passed    []route.Reading
	readsBody bool // some guard needs the start of the body
}

// refusedBodyError is the read error of a body whose _method was refused. respond sends the refusal.
// The error is used by pointer, because net/http compares a body's error with ==, which panics on a
// struct that holds a function.
type refusedBodyError struct{ respond func(http.ResponseWriter) }

func (*refusedBodyError) Error() string { return "the body was refused" }

func (s *methodSearch) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var readAhead int64
	if s.readsBody || methodfield.IsCompressed(r) {
		readAhead = route.MaxPeek
	} else if r.ContentLength > 0 && r.ContentLength < smallBody && r.Header["Expect"] == nil {
		readAhead = smallBody
	}
	admitted := r.Context()
	seen := map[string]bool{}
	buffer := anonymousBodies
	if _, known := authctx.From(admitted); known || readAhead == 0 {
		buffer = intake.New(time.Now) // a buffer of its own, so that anonymous clients cannot evict this body
	}
	buffered := buffer.Read(intake.Message{Body: io.LimitReader(r.Body, readAhead), Announced: r.ContentLength})
	defer buffered.Release()
	authorizeMethod := func(method string) error {
		method = s.file.Table.Known(method)
		if seen[method] {
			return nil
		}
		seen[method] = true
		passed, err := s.authorizeAs(r, method, buffered.Open())
		if passed != nil {
			admitted = passed.Context()
		}
		return err
	}
	var body *methodfield.Body
	err := buffered.Parse(func(arrived io.Reader) error {
		start, err := io.ReadAll(arrived)
		if err != nil { // the client has gone, or has stopped sending
			panic(http.ErrAbortHandler)
		}
		body, err = methodfield.Search(r, start, int64(len(start)) < readAhead, authorizeMethod)
		body.Forget(buffered.Open())
		return err
	})
	if refused, ok := errors.AsType[*refusedBodyError](err); ok {
		refused.respond(w)
		return
	} else if errors.Is(err, intake.ErrOverloaded) {
		s.sendRefusal(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
		return
	}
	out := r.WithContext(admitted)
	out.Body = body
	s.proxy(w, out)
}

// authorizeAs authorizes r as if it had the given method. It returns the request as the guards passed
// it on, or nil and no error if the method needs no further guards. It may run while r is being sent
// to the service, so it works on a copy of r and buffers any refusal.
func (s *methodSearch) authorizeAs(r *http.Request, method string, start io.Reader) (passed *http.Request, err error) {
	if widens, _ := s.file.Table.Widens(r, s.passed, method); !widens {
		return nil, nil
	}
	held := &deferredRefusal{bufferedResponse: bufferedResponse{Headers: http.Header{}}}
	clone := r.Clone(r.Context())
	clone.Body = io.NopCloser(start)
	if readings, ok := s.readingsOf(held, clone, nil, method); ok {
		s.authorizeReadings(held, markPassive(clone, readings), readings, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { passed = r }))
	}
	if passed != nil {
		return passed, nil
	}
	return nil, &refusedBodyError{func(w http.ResponseWriter) {
		maps.Copy(w.Header(), held.Headers)
		if held.request == nil {
			held.send(w)
			return
		}
		middleware.WriteRefusal(w, withBody(held.request, r.Body), held.refusal)
	}}
}

// deferredRefusal records a refusal to be written later, because the library must first discard the
// rest of the real request body.
type deferredRefusal struct {
	bufferedResponse
	request *http.Request
	refusal middleware.Refusal
}
