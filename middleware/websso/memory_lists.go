package websso

import "github.com/upvsauth/upvsauth/internal/sso/expiring"

// listed is a session in a [MemoryStore], with its place in each list that it is on.
type listed struct {
	session *Session
	places  *place
}

// logoutLists finds the sessions under a logout key. Most lists have one member, so
// they are linked: a map for each would take more memory than the session.
type logoutLists struct{ heads expiring.Map[place] }

type place struct {
	list           Key
	session        *Key
	previous, next *place // in the list
	sibling        *place // the session's place in another list
}

// on reports whether p, which may be nil, or one of its siblings is on the list.
func (p *place) on(list Key) bool { return p != nil && (p.list == list || p.sibling.on(list)) }

func (l *logoutLists) first(list Key) *place { return l.heads.Load(list) }

// add puts a session on those of the lists where it has no place yet.
func (l *logoutLists) add(places *place, session Key, lists []Key) *place {
	for _, list := range lists {
		if places.on(list) {
			continue
		}
		p := &place{list: list, session: &session, next: l.first(list), sibling: places}
		if p.next != nil {
			p.next.previous = p
		}
		l.heads.Store(list, p)
		places = p
	}
	return places
}

func (l *logoutLists) remove(places *place) {
	for p := places; p != nil; p = p.sibling {
		if p.next != nil {
			p.next.previous = p.previous
		}
		switch {
		case p.previous != nil:
			p.previous.next = p.next
		case p.next != nil:
			l.heads.Store(p.list, p.next)
		default:
			l.heads.Delete(p.list)
		}
	}
}
