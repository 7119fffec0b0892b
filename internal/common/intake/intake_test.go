package intake_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/intake"
)

const (
	largest   = 512 << 10
	realLogin = 33 << 10
)

func arrive(g *intake.Buffer, size int) *intake.Held { return arriveAs(g, size, int64(size)) }

func arriveAs(g *intake.Buffer, size int, announced int64) *intake.Held {
	time.Sleep(time.Millisecond) // on the bubble's clock
	return g.Read(intake.Message{Body: bytes.NewReader(make([]byte, size)), Announced: announced})
}

func isLost(p *intake.Held) bool {
	return errors.Is(p.Parse(func(io.Reader) error { return nil }), intake.ErrOverloaded)
}

func TestAMessageIsReadAsItWasSent(t *testing.T) {
	for _, size := range []int{0, 1, 4095, 4096, 4097, 8192, 20_000} {
		sent, cut := strings.Repeat("0123456", size)[:size], errors.New("cut")
		p := intake.New(time.Now).Read(intake.Message{Body: iotest.HalfReader(io.MultiReader(strings.NewReader(sent), iotest.ErrReader(cut)))})
		var parsed []byte
		err := p.Parse(func(body io.Reader) (err error) { parsed, err = io.ReadAll(body); return err })
		if string(parsed) != sent || !errors.Is(err, cut) {
			t.Errorf("%d bytes: got %d, and %v", size, len(parsed), err)
		}
		if err := iotest.TestReader(p.Open(), []byte(sent)); err != nil {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestWhoLosesAPlace(t *testing.T) {
	for _, c := range []struct {
		name                       string
		pause                      time.Duration
		size, count                int
		unannounced, leave, isLost bool
	}{
		{name: "large ones never evict a real one", pause: time.Minute, size: largest, count: 100},
		{name: "nor do those that turn out large", pause: 2 * time.Minute, size: largest, count: 100, unannounced: true},
		{name: "one of unknown length goes first", size: 60_000, count: 700, unannounced: true},
		{name: "unless another has long been stalled", pause: 2 * time.Minute, size: 60_000, count: 700, unannounced: true, isLost: true},
		{name: "the oldest of equals goes", size: realLogin, count: 1200, isLost: true},
		{name: "none goes while there is room", pause: time.Minute, size: realLogin, count: 1100},
		{name: "room that is left is free", pause: time.Minute, size: realLogin, count: 1200, leave: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := intake.New(time.Now)
				first := arrive(g, 20_000)
				time.Sleep(c.pause)
				for range c.count {
					announced := int64(c.size)
					if c.unannounced {
						announced = -1
					}
					if p := arriveAs(g, c.size, announced); c.leave {
						p.Release()
					}
				}
				_, err := io.ReadAll(first.Open())
				if isLost(first) != c.isLost || errors.Is(err, intake.ErrOverloaded) != c.isLost {
					t.Errorf("lost: %t, and reading gives %v", isLost(first), err)
				}
				if isLost(arrive(g, 20_000)) {
					t.Error("a real message that comes next has no place")
				}
			})
		})
	}
}

func TestTheLargestAreParsedOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, done := intake.New(time.Now), make(chan struct{})
		var begun, crowded atomic.Int32
		for range 40 {
			p := arrive(g, largest)
			go func() {
				defer p.Release()
				if errors.Is(p.Parse(func(io.Reader) error { begun.Add(1); <-done; return nil }), intake.ErrOverloaded) {
					crowded.Add(1)
				}
			}()
		}
		if synctest.Wait(); begun.Load() != 1 || crowded.Load() != 24 {
			t.Errorf("%d are being parsed, and %d are turned away", begun.Load(), crowded.Load())
		}
		close(done)
		if synctest.Wait(); begun.Load() != 16 {
			t.Errorf("%d have had their turn", begun.Load())
		}
	})
}

// The messages are like the logouts of the Redirect binding.
func TestAMessageCountsAsInflatedOnlyWhileItIsParsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, done := intake.New(time.Now), make(chan struct{})
		var begun atomic.Int32
		for range 2000 {
			p := g.Read(intake.Message{Body: strings.NewReader(""), Extra: 2000, Inflated: 64 << 10})
			go func() {
				defer p.Release()
				_ = p.Parse(func(io.Reader) error { begun.Add(1); <-done; return nil })
			}()
		}
		if synctest.Wait(); begun.Load() != 10 {
			t.Errorf("%d are being parsed", begun.Load())
		}
		close(done)
		if synctest.Wait(); begun.Load() != 2000 {
			t.Errorf("%d have had their turn", begun.Load())
		}
	})
}
