package cookie

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Tabs that start a login together cannot see each other's cookies, so none of them can delete old
// ones. Pending cookies therefore have a few fixed names, called slots, and a fixed size. That keeps
// them under 4 KB whatever happens. Proxies commonly refuse 8 KB.
//
// A long value fills several slots in a row. The first character of its first slot is the number
// of its slots, and each further slot begins with 0.
const (
	slotCount = 8
	slotSize  = 450

	// A slot outlasts PendingLifetime, so that a login which took too long can be tried again for the same page.
	slotLifetime = 2 * time.Hour
)

// pendingCookie is a pending login or logout as the browser has sent it. It is not verified, and
// another tab may have overwritten some of its slots.
type pendingCookie struct {
	Stamp
	value string
	names []string // of the cookies that hold it
}

func (j *Jar) slotName(slot int) string { return j.Name + "-" + strconv.Itoa(slot%slotCount) }

func (j *Jar) readPending(cookies []*http.Cookie) (readable []pendingCookie) {
	values := map[string]string{}
	for _, c := range cookies {
		if strings.HasPrefix(c.Name, j.Name) {
			values[c.Name] = c.Value
		}
	}
	all := j.readUnslottedPending(cookies)
	for first := range slotCount {
		head := values[j.slotName(first)]
		if head == "" || head[0] < '1' || head[0] > '0'+slotCount {
			continue
		}
		c := pendingCookie{value: head[1:], names: []string{j.slotName(first)}}
		for i := 1; i < int(head[0]-'0'); i++ {
			if rest, ok := strings.CutPrefix(values[j.slotName(first+i)], "0"); ok {
				c.value += rest
				c.names = append(c.names, j.slotName(first+i))
			}
		}
		all = append(all, c)
	}
	for _, c := range all {
		if decode(c.value, &c.Stamp, &Options{}) {
			readable = append(readable, c)
		}
	}
	return readable
}

// takeSlots returns the first slot for the value that the answer adds. It prefers free slots, and
// then those of the oldest values. Among equal choices it goes round, so that tabs which start
// together get different slots. Two instances can still pick the same one, and one tab must then try again.
func (b *Browser) takeSlots() int {
	started := map[string]int64{}
	for _, c := range b.pending {
		for _, name := range c.names {
			started[name] = c.Started
		}
	}
	count := (len(b.begun) + slotSize - 1) / slotSize
	next := (int(b.jar.nextSlot.Add(uint32(count))%slotCount) + slotCount - count) % slotCount //nolint:gosec // count is at most slotCount
	best, oldest := next, int64(math.MaxInt64)
	for first := next; first < next+slotCount; first++ {
		var newest int64
		for i := range count {
			newest = max(newest, started[b.jar.slotName(first+i)])
		}
		if newest < oldest {
			best, oldest = first, newest
		}
	}
	return best
}

// slotCookies splits the value that the answer adds over the slots from first on.
func (b *Browser) slotCookies(first int) (cookies []*http.Cookie) {
	parts := slices.Collect(slices.Chunk([]byte(b.begun), slotSize))
	prefix := strconv.Itoa(len(parts))
	for i, part := range parts {
		cookies = append(cookies, newCookie(b.jar.slotName(first+i), prefix+string(part), http.SameSiteNoneMode, int(slotLifetime.Seconds())))
		prefix = "0"
	}
	return cookies
}
