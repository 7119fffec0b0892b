package fetch

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// maxRetryAfter caps Retry-After, so that one response cannot keep us from noticing a withdrawn key
// for long.
const maxRetryAfter = 5 * time.Minute

// busyError is an error response that has a Retry-After header.
type busyError struct {
	status           int
	retryAfter, date string
}

func (e *busyError) Error() string {
	return fmt.Sprintf("status %d, with Retry-After %.40q", e.status, e.retryAfter)
}

// StatusError returns the error for an unexpected status. [RetryAfter] can read the response's
// Retry-After from it.
func StatusError(resp *http.Response) error {
	if after := resp.Header.Get("Retry-After"); after != "" {
		return &busyError{resp.StatusCode, after, resp.Header.Get("Date")}
	}
	return fmt.Errorf("status %d", resp.StatusCode)
}

// RetryAfter returns the wait that the Retry-After in err asks for, up to five minutes, or 0 if
// there is none.
func RetryAfter(err error, now time.Time) time.Duration {
	busy, ok := errors.AsType[*busyError](err)
	if !ok {
		return 0
	}
	// ParseUint returns its largest value for a number that is out of range.
	if seconds, err := strconv.ParseUint(busy.retryAfter, 10, 16); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(busy.retryAfter)
	if err != nil {
		return 0
	}
	// The date is by the server's clock, which may not be ours.
	if sent, err := http.ParseTime(busy.date); err == nil && sent.Before(until) {
		now = sent
	}
	return min(max(until.Sub(now), 0), maxRetryAfter)
}
