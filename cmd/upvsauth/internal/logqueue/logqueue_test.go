package logqueue_test

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/logqueue"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// reader is the other end of a log. It takes nothing until flows is closed, and then room bytes.
type reader struct {
	testkit.Log
	flows         chan struct{}
	room, longest int

	lost, resumed atomic.Int64
	cause         error
}

func (r *reader) Write(p []byte) (int, error) {
	<-r.flows
	n, _ := r.Log.Write(p[:min(len(p), r.room)])
	if r.room, r.longest = r.room-n, max(r.longest, n); n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func start() (*reader, *logqueue.Queue, *slog.Logger) {
	r := &reader{flows: make(chan struct{}), room: 1 << 30}
	q := logqueue.New(logqueue.Config{
		Out: r, Format: func(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, nil) },
		Lost:    func(lines int, cause error) { r.lost.Add(int64(lines)); r.cause = cause },
		Resumed: func(lines int) { r.resumed.Add(int64(lines)) },
	})
	return r, q, slog.New(q)
}

func TestEachLineArrivesInOrderOrIsCountedWhereItIsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, q, log := start()
		const sent = 6000
		for n := range sent {
			log.Info(strings.Repeat("a", n%3*1000), "n", n)
		}
		if !errors.Is(r.cause, logqueue.ErrFull) || r.resumed.Load() != 0 {
			t.Errorf("%v, and %d lines are reported before the log flows", r.cause, r.resumed.Load())
		}
		close(r.flows)
		synctest.Wait()
		log.Info("", "n", sent)
		testkit.Must(0, q.Close())

		text, next := r.Take(), 0
		for line := range strings.Lines(text) {
			var got struct{ N, Lines int }
			if testkit.Must(0, json.Unmarshal([]byte(line), &got)); got.Lines == 0 && got.N != next {
				t.Fatalf("line %d stands in place of %d", got.N, next)
			}
			next += max(got.Lines, 1)
		}
		if next != sent+1 || r.lost.Load() != r.resumed.Load() || len(text)>>20 != 3 && len(text)>>20 != 4 || r.longest > 4096 {
			t.Errorf("%d lines in %d bytes, %d lost, %d reported, and a write of %d", next, len(text), r.lost.Load(), r.resumed.Load(), r.longest)
		}
	})
}

func TestAFullDiskSpoilsOneLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, q, log := start()
		r.room = 5
		close(r.flows)
		log.Info("torn")
		log.Info("lost")
		synctest.Wait()
		r.room = 1 << 20
		log.Info(strings.Repeat("long", 2000))
		testkit.Must(0, q.Close())
		lines := strings.Split(r.Take(), "\n")
		if len(lines) != 4 || lines[0] != `{"tim` || !json.Valid([]byte(lines[2])) || r.lost.Load() != 2 || !errors.Is(r.cause, syscall.ENOSPC) {
			t.Fatalf("%d lost for %v: %.200q", r.lost.Load(), r.cause, lines)
		}
		testkit.WantText(t, lines[1], `has lost lines","lines":2}`)
	})
}

func TestCloseGivesUpOnAReaderThatHasStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, q, log := start()
		defer close(r.flows)
		log.Info("being written")
		synctest.Wait()
		log.Info("waiting")
		err := q.Close()
		log.Info("late")
		if !errors.Is(err, logqueue.ErrClosed) || r.lost.Load() != 3 {
			t.Errorf("%v, and %d lines are lost", err, r.lost.Load())
		}
	})
}
