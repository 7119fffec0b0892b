package stored_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
)

func TestEveryReadHasNearlyTwoSecondsAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var deadlines stored.ReadDeadlines
		timers := map[<-chan struct{}]bool{}
		for read := range 100 {
			type key struct{}
			start := time.Now()
			ctx, cancel := deadlines.Limit(context.WithValue(t.Context(), key{}, read))
			cancel() // which must end no other read
			timers[ctx.Done()] = true
			if ctx.Value(key{}) != read {
				t.Errorf("read %d has the values of read %v", read, ctx.Value(key{}))
			}
			derived, stop := context.WithCancel(ctx) // as a driver does
			go func() {
				defer stop()
				<-derived.Done()
				if took := time.Since(start); took > 2*time.Second || took < 1980*time.Millisecond || !errors.Is(derived.Err(), context.DeadlineExceeded) {
					t.Errorf("read %d ends after %v with %v", read, took, derived.Err())
				}
			}()
			<-time.After(time.Millisecond)
		}
		<-time.After(time.Minute)
		if len(timers) != 5 {
			t.Errorf("the reads of 100 ms have %d timers, want 5", len(timers))
		}
	})
}

func TestAReadKeepsItsCallersEarlierEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var deadlines stored.ReadDeadlines
		for limit, want := range map[time.Duration]time.Duration{time.Second: time.Second, time.Minute: 2 * time.Second} {
			start := time.Now()
			request, finish := context.WithTimeout(t.Context(), limit)
			ctx, cancel := deadlines.Limit(request)
			if <-ctx.Done(); time.Since(start) != want {
				t.Errorf("a read for a caller with %v ends after %v", limit, time.Since(start))
			}
			cancel()
			finish()
		}
		gone, hangUp := context.WithCancel(t.Context())
		hangUp()
		ctx, cancel := deadlines.Limit(gone)
		defer cancel()
		if !errors.Is(ctx.Err(), context.Canceled) {
			t.Errorf("a read for a client that has gone begins with %v", ctx.Err())
		}
	})
}
