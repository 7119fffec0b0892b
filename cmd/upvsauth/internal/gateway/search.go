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

// smallBody is searched before the service hears of it. If its field leads from a public
// route to a guarded one, the service can then still be told who is calling.
const smallBody = 64 << 10

// strangers bounds what is held of the bodies that come to public routes. It is not the gate
// of the SAML endpoints, because a search may wait for the store in its turn.
var strangers = intake.New(time.Now)

// search proxies a POST that has passed its own routes, and judges each _method in its body.
type search struct {
	*gateway
	passed    []route.Reading
	readsBody bool // some guard needs the start of the body
}

// brokenOff is the error of a body that was judged on its way to the service, and refused. It is
// used by pointer, because net/http compares a body's error, and would panic at a function.
type brokenOff struct{ answer func(http.ResponseWriter) }

func (*brokenOff) Error() string { return "the body was refused" }

func (s *search) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var ahead int64
	if s.readsBody || methodfield.IsCompressed(r) {
		ahead = route.MaxPeek
	} else if r.ContentLength > 0 && r.ContentLength < smallBody && r.Header["Expect"] == nil {
		ahead = smallBody
	}
	admitted, judged := r.Context(), map[string]bool{}
	gate := strangers
	if _, known := authctx.From(admitted); known || ahead == 0 {
		gate = intake.New(time.Now) // which no stranger can crowd
	}
	place := gate.Read(intake.Message{Body: io.LimitReader(r.Body, ahead), Announced: r.ContentLength})
	defer place.Release()
	judge := func(method string) error {
		if method = s.file.Table.Known(method); judged[method] {
			return nil
		}
		judged[method] = true
		passed, err := s.judgeAs(r, method, place.Open())
		if passed != nil {
			admitted = passed.Context()
		}
		return err
	}
	var body *methodfield.Body
	err := place.Parse(func(arrived io.Reader) error {
		start, err := io.ReadAll(arrived)
		if err != nil { // the client has gone, or has stopped sending
			panic(http.ErrAbortHandler)
		}
		body, err = methodfield.Search(r, start, int64(len(start)) < ahead, judge)
		body.Forget(place.Open())
		return err
	})
	if refused, ok := errors.AsType[*brokenOff](err); ok {
		refused.answer(w)
		return
	} else if errors.Is(err, intake.ErrOverloaded) {
		s.show(w, r, &middleware.Refusal{Code: middleware.CodeUnavailable, Cause: err})
		return
	}
	out := r.WithContext(admitted)
	out.Body = body
	s.proxy(w, out)
}

// judgeAs returns the request as its guards have admitted it, if any had to run. It may be called
// while the request is on its way, so it leaves r alone and holds a refusal back.
func (s *search) judgeAs(r *http.Request, method string, start io.Reader) (passed *http.Request, err error) {
	if widens, _ := s.file.Table.Widens(r, s.passed, method); !widens {
		return nil, nil
	}
	held, again := &heldRefusal{answer: answer{Headers: http.Header{}}}, r.Clone(r.Context())
	again.Body = io.NopCloser(start)
	if readings, ok := s.read(held, again, nil, method); ok {
		s.try(held, markPassive(again, readings), readings, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { passed = r }))
	}
	if passed != nil {
		return passed, nil
	}
	return nil, &brokenOff{func(w http.ResponseWriter) {
		maps.Copy(w.Header(), held.Headers)
		if held.request == nil {
			held.send(w)
			return
		}
		middleware.WriteRefusal(w, withBody(held.request, r.Body), held.refusal)
	}}
}

// heldRefusal is an answer whose refusal is yet to be written, because the library must
// discard the rest of the real body first.
type heldRefusal struct {
	answer
	request *http.Request
	refusal middleware.Refusal
}
