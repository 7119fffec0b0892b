package login

import (
	"net/http"

	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
)

// Direct is the Authenticate of one of our own, without the copies of the principal that
// its exported form makes.
type Direct struct {
	Owner        authenticator
	Authenticate func(*http.Request) (ctxkey.Snapshot, error)
}

// DirectOf returns a's Direct, or nil. A wrapper that embeds one of ours has none, because
// it may have an Authenticate of its own.
func DirectOf(a authenticator) *Direct {
	if tokens := TokensOf(a); tokens != nil && tokens.Direct.Owner == a {
		return &tokens.Direct
	}
	if endpoints := Of(a); endpoints != nil && endpoints.Direct.Owner == a {
		return &endpoints.Direct
	}
	return nil
}
