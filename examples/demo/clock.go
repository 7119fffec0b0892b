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

// skip redirects to a page that is not behind auth, so that it does not extend the session.
func (c *clock) skip(w http.ResponseWriter, r *http.Request) {
	minutes, err := strconv.ParseUint(r.PostFormValue("minutes"), 10, 10)
	if err != nil {
		http.Error(w, "minutes must be 0 to 1023", http.StatusBadRequest)
		return
	}
	c.ahead.Add(int64(minutes) * int64(time.Minute))
	http.Redirect(w, r, "/clock", http.StatusSeeOther)
}
