package gateway

import "sync/atomic"

// part is something with state, such as a cache or a pool of connections. Each reload builds a new
// gateway, which shares with its predecessor every part whose settings have not changed.
type part[T any] struct {
	value T
	users atomic.Int32 // the gateways that have the part

	// close is called when the last gateway that has the part closes. It may be nil.
	close func()

	// replaced is called when a reload drops the part. It frees the part's cache, because an open
	// stream can keep the old gateway open for days. It may be nil.
	replaced func()
}

// partKey identifies a part by its kind and by the fingerprint of its settings. The settings include
// those of every part that it is built on.
type partKey struct{ kind, settings string }

// anyPart is a part of any type.
type anyPart interface {
	onReplaced()
	release()
}

// keep returns the value of the part with key. It calls open only if the gateway in force lacks that
// part. A part outlives g, so neither its value nor its functions may refer to g.
func keep[T any](g *gateway, key partKey, open func() (*part[T], error)) (value T, err error) {
	if p, listedTwice := g.parts[key].(*part[T]); listedTwice {
		return p.value, nil
	}
	var p *part[T]
	if old := g.current.Load(); old != nil {
		p, _ = old.parts[key].(*part[T])
	}
	if p == nil {
		p, err = open()
		if err != nil {
			return value, err
		}
	}
	p.users.Add(1)
	g.parts[key] = p
	g.onClose(p.release)
	return p.value, nil
}

func (p *part[T]) onReplaced() {
	if p.replaced != nil {
		p.replaced()
	}
}

func (p *part[T]) release() {
	if p.users.Add(-1) == 0 && p.close != nil {
		p.close()
	}
}
