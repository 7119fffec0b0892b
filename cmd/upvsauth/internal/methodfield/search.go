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

// Body is a request body that is searched as it is read. It withholds the value of a _method field
// until that method has been authorized.
type Body struct {
	io.Closer
	from      io.Reader
	scanner   scanner // nil if there is no more to search
	authorize func(method string) error

	start   io.Reader // the rest of the start after Forget, read before ready; may be nil
	buffer  []byte
	ready   []byte // the part of buffer that may be passed on
	pending []byte // the part after ready: an unfinished value, which is withheld
	err     error  // returned once ready has been read
}

// Search returns r's body, of which the caller has already read start. whole says that start is all of
// it. authorize is called with each method that the body names: now for those in start, and during
// Read for the rest. An error from authorize ends the body.
func Search(r *http.Request, start []byte, whole bool, authorize func(method string) error) (*Body, error) {
	b := &Body{Closer: r.Body, from: r.Body, authorize: authorize}
	b.scanner = newScanner(r.Header, b.found)
	if b.scanner == nil {
		b.found(Any)
	} else if IsCompressed(r) {
		b.searchInflated(r.Header, start, whole)
	}
	var err error
	if whole {
		err = io.EOF
	}
	b.take(start, 0, err)
	if errors.Is(b.err, io.EOF) {
		return b, nil
	}
	return b, b.err
}

// IsCompressed reports whether r's body has a Content-Encoding. Such a body can be searched only if
// all of it has been read.
func IsCompressed(r *http.Request) bool {
	return slices.ContainsFunc(r.Header["Content-Encoding"], func(coding string) bool { return coding != "" && !strings.EqualFold(coding, "identity") })
}

// maxInflated limits decompression, against a gzip bomb.
const maxInflated = 8 << 20

// searchInflated decompresses a gzip body, as Express would, and searches it. It reports Any for any
// other encoding, and for a body that has not been read whole, because we would pass a field on before
// we could decompress it.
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
	s.end()
	if !errors.Is(err, io.EOF) {
		b.found(Any)
	}
}

func (b *Body) found(method string) {
	if b.err == nil {
		b.err = b.authorize(method)
	}
	if method == Any {
		b.scanner = nil // Any covers every method, so the search can stop
	}
}

// take scans text from the offset scanned, and splits all of text into ready and pending.
func (b *Body) take(text []byte, scanned int, readErr error) {
	pending := 0
	if s := b.scanner; s != nil {
		pending = s.scan(text[scanned:])
		if errors.Is(readErr, io.EOF) {
			s.end()
			pending = 0
		}
	}
	if b.err == nil {
		b.ready = text[:len(text)-pending]
		b.pending = text[len(text)-pending:]
		b.err = readErr
	}
}

// Forget drops the reference to the start that Search was given, so that its memory can be freed. Read
// takes the same bytes from the reader again instead.
func (b *Body) Forget(again io.Reader) {
	b.start = io.LimitReader(again, int64(len(b.ready)))
	b.ready = nil
	b.pending = bytes.Clone(b.pending)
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
		held := copy(b.buffer, b.pending)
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
