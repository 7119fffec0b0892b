package pending

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

// Tabs that start together cannot see each other's cookies, so none of them can
// make room. The cookies therefore have a few fixed names and a fixed size, which
// keeps them under 4 KB whatever happens; proxies commonly refuse 8 KB.
//
// A long exchange fills several slots in a row. A slot's first character is the
// number of slots of the exchange that begins there, or 0 if one goes on there.
const (
	slotCount = 8
	slotSize  = 450

	// The cookies outlast the exchange, so that another try still knows its page.
	cookieLifetime = 2 * time.Hour
)

// held is an exchange as a browser sent it. It is not verified: its slots may
// have been overwritten in part.
type held struct {
	Exchange
	value string
	names []string
}

func (j *Jar) name(slot int) string { return j.Prefix + strconv.Itoa(slot%slotCount) }

func (j *Jar) read(r *http.Request) []held {
	values := map[string]string{}
	var all []held
	for _, c := range r.Cookies() {
		switch suffix, ours := strings.CutPrefix(c.Name, j.Prefix); {
		case !ours || c.Value == "":
		case len(suffix) == 1:
			values[c.Name] = c.Value
		case len(all) < slotCount: // an instance of the first release gives each exchange a name of its own
			all = append(all, held{value: c.Value, names: []string{c.Name}})
		}
	}
	for first := range slotCount {
		head := values[j.name(first)]
		if head == "" || head[0] < '1' || head[0] > '0'+slotCount {
			continue
		}
		h := held{value: head[1:], names: []string{j.name(first)}}
		for i := 1; i < int(head[0]-'0'); i++ {
			if rest, ok := strings.CutPrefix(values[j.name(first+i)], "0"); ok {
				h.value, h.names = h.value+rest, append(h.names, j.name(first+i))
			}
		}
		all = append(all, h)
	}
	readable := all[:0]
	for _, h := range all {
		var ok bool
		if h.Exchange, ok = decode(h.value); ok {
			readable = append(readable, h)
		}
	}
	return readable
}

// write puts value into free slots, or else into those of the oldest exchanges.
// Among equals it takes turns, which keeps tabs that start together apart.
func (j *Jar) write(r *http.Request, value string) http.Header {
	parts := slices.Collect(slices.Chunk([]byte(value), slotSize))
	started := map[string]int64{}
	for _, h := range j.read(r) {
		for _, name := range h.names {
			started[name] = h.Started
		}
	}
	count := uint32(len(parts)) //nolint:gosec // at most slotCount
	turn := int((j.turn.Add(count) - count) % slotCount)
	best, oldest := turn, int64(math.MaxInt64)
	for first := turn; first < turn+slotCount; first++ {
		var newest int64
		for i := range parts {
			newest = max(newest, started[j.name(first+i)])
		}
		if newest < oldest {
			best, oldest = first, newest
		}
	}
	h, mark := http.Header{}, strconv.Itoa(len(parts))
	for i, part := range parts {
		cookie.Set(h, j.name(best+i), mark+string(part), http.SameSiteNoneMode, int(cookieLifetime.Seconds()))
		mark = "0"
	}
	return h
}

func drop(h http.Header, names []string) {
	for _, name := range names {
		cookie.Set(h, name, "", http.SameSiteNoneMode, -1)
	}
}
