package main

import (
	"sync"
	"time"

	"github.com/google/uuid"
)

// state is how far a form has come. Each state has a page of the same name.
type state string

const (
	blank       state = "blank"
	sending     state = "sending"
	filed       state = "filed"
	notFiled    state = "not-filed"
	unconfirmed state = "unconfirmed"
)

// sendLimit is how long one attempt may take. A filing that is still being sent after that time
// was cut off, as by a crash, and counts as unconfirmed.
const sendLimit = 5 * time.Minute

// filingKey names one form of one subject. Both parts are in the form's URL.
type filingKey struct{ subject, id uuid.UUID }

// filing is the latest attempt to file a form.
type filing struct {
	Form      generalAgenda
	MessageID uuid.UUID

	state state
	actor uuid.UUID
	began time.Time
}

// filings keeps the attempts in memory. A real service needs a table with a unique key of the
// subject and the ID, or a restart would let a form be filed twice.
type filings struct {
	mu   sync.Mutex
	rows map[filingKey]filing
}

// begin records an attempt, and reports whether it may go ahead. It may if the form is new or is
// known not to be filed. The check and the write are one step, so of two requests only one passes.
// In SQL: INSERT … ON CONFLICT (subject, id) DO UPDATE SET … WHERE filings.state = 'not-filed'.
func (f *filings) begin(key filingKey, attempt filing) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if earlier, ok := f.rows[key]; ok && earlier.state != notFiled {
		return false
	}
	if f.rows == nil {
		f.rows = map[filingKey]filing{}
	}
	attempt.state = sending
	f.rows[key] = attempt
	return true
}

func (f *filings) finish(key filingKey, outcome state) {
	f.mu.Lock()
	defer f.mu.Unlock()
	row := f.rows[key]
	row.state = outcome
	f.rows[key] = row
}

func (f *filings) find(key filingKey, now time.Time) filing {
	f.mu.Lock()
	defer f.mu.Unlock()
	row, ok := f.rows[key]
	if !ok {
		row.state = blank
	} else if row.state == sending && now.Sub(row.began) > sendLimit {
		row.state = unconfirmed
	}
	return row
}
