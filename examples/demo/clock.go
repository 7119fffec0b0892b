package main

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

// clock lets a visitor see a session end without waiting for it. The service and
// the IdP share it.
type clock struct{ ahead atomic.Int64 }

func (c *clock) now() time.Time { return time.Now().Add(time.Duration(c.ahead.Load())) }

// skip goes on to a page that is no activity: it is not behind auth.
func (c *clock) skip(w http.ResponseWriter, r *http.Request) {
	minutes, err := strconv.ParseUint(r.PostFormValue("minutes"), 10, 10)
	if err != nil {
		http.Error(w, "minutes must be 0 to 1023", http.StatusBadRequest)
		return
	}
	c.ahead.Add(int64(minutes) * int64(time.Minute))
	render(w, http.StatusOK, "skipped", view{Language: pageLanguage(r)})
}
