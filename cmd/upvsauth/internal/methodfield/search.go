package methodfield

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
)

// pieceSize is how much is read at once.
const pieceSize = 16 << 10

// Body passes a request's body on, and no value of the field before it has been judged.
type Body struct {
	io.Closer
	from    io.Reader
	scanner scanner // nil if there is no more to search
	judge   func(method string) error

	start  io.Reader // comes before ready, if it is not nil
	buffer []byte
	ready  []byte // the part of buffer that may be passed on
	open   []byte // the part after it, which may not yet
	err    error  // that follows ready
}

// Search returns r's body, whose start has been read already. It gives judge each method that
// the body names, at once for those in start. An error of judge ends the body.
func Search(r *http.Request, start []byte, whole bool, judge func(method string) error) (*Body, error) {
	b := &Body{Closer: r.Body, from: r.Body, judge: judge}
	if b.scanner = newScanner(r.Header, b.found); b.scanner == nil {
		b.found(Any)
	} else if IsCompressed(r) {
		b.searchInflated(r.Header, start, whole)
	}
	var err error
	if whole {
		err = io.EOF
	}
	if b.take(start, 0, err); errors.Is(b.err, io.EOF) {
		return b, nil
	}
	return b, b.err
}

// IsCompressed reports whether r's body can be searched only if all of it has been read.
func IsCompressed(r *http.Request) bool {
	return slices.ContainsFunc(r.Header["Content-Encoding"], func(coding string) bool { return coding != "" && !strings.EqualFold(coding, "identity") })
}

// maxInflated bounds the work that a small body can cause.
const maxInflated = 8 << 20

// searchInflated searches a body as Express would inflate it. One that is still streaming cannot
// be searched, because we would have passed a field on before we could see it.
func (b *Body) searchInflated(h http.Header, body []byte, whole bool) {
	s := b.scanner
	b.scanner = nil
	inflated, err := gzip.NewReader(bytes.NewReader(body))
	if !whole || err != nil || !strings.EqualFold(strings.Join(h["Content-Encoding"], ","), "gzip") {
		b.found(Any)
		return
	}
	piece := make([]byte, pieceSize)
	for size := 0; size <= maxInflated && err == nil; {
		var n int
		n, err = inflated.Read(piece)
		s.scan(piece[:n])
		size += n
	}
	if s.end(); !errors.Is(err, io.EOF) {
		b.found(Any)
	}
}

func (b *Body) found(method string) {
	if b.err == nil {
		b.err = b.judge(method)
	}
	if method == Any {
		b.scanner = nil // nothing could ask for more
	}
}

// take scans what is new in text, and sorts all of it into ready and open.
func (b *Body) take(text []byte, scanned int, readErr error) {
	open := 0
	if s := b.scanner; s != nil {
		if open = s.scan(text[scanned:]); errors.Is(readErr, io.EOF) {
			s.end()
			open = 0
		}
	}
	if b.err == nil {
		b.ready, b.open, b.err = text[:len(text)-open], text[len(text)-open:], readErr
	}
}

// Forget lets go of the start that Search was given. The same bytes are read from again instead.
func (b *Body) Forget(again io.Reader) {
	b.start, b.ready, b.open = io.LimitReader(again, int64(len(b.ready))), nil, bytes.Clone(b.open)
}

func (b *Body) Read(p []byte) (int, error) {
	if b.start != nil {
		if n, err := b.start.Read(p); n > 0 || !errors.Is(err, io.EOF) {
			return n, err
		}
		b.start = nil
	}
	for len(b.ready) == 0 && b.err == nil && len(p) > 0 {
		if b.buffer == nil {
			b.buffer = make([]byte, pieceSize)
		}
		held := copy(b.buffer, b.open)
		n, err := b.from.Read(b.buffer[held:])
		b.take(b.buffer[:held+n], held, err)
	}
	if len(b.ready) == 0 {
		return 0, b.err
	}
	n := copy(p, b.ready)
	b.ready = b.ready[n:]
	return n, nil
}
