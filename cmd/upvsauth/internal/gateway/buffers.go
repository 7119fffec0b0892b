package gateway

import (
	"sync"
)

// buffers are the reverse proxy's copy buffers. They are small, because an open stream holds one for
// as long as it lasts.
var buffers = &bufferPool{}

const bufferSize = 16 << 10

type bufferPool struct{ pool sync.Pool }

func (b *bufferPool) Get() []byte {
	if buffer, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buffer[:]
	}
	return make([]byte, bufferSize)
}

func (b *bufferPool) Put(buffer []byte) { b.pool.Put((*[bufferSize]byte)(buffer)) }
