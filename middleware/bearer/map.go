package bearer

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
)

// applyMap runs the issuer's Map, if it has one, and stores the resulting principal in v.
func (v *verified) applyMap() error {
	if v.issuer.mapper == nil {
		return nil
	}
	p, err := v.issuer.callMap(v.unmapped)
	if err != nil {
		return err
	}
	if p.Actor.ID == uuid.Nil || p.Subject.ID == uuid.Nil {
		return errors.New("the issuer's Map returned a principal without an actor or a subject")
	}
	p.Issuer = v.issuer.url
	p.Source = claims.SourceJWT
	p.ExpiresAt = v.expiresAt
	v.snapshot = p.WithSessionID("").Snapshot()
	v.unmapped = nil
	v.weight += weighGrants(p)
	return nil
}

// callMap calls the issuer's Map, and turns a panic into an error.
func (i *issuer) callMap(payload []byte) (p claims.Principal, err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			err = fmt.Errorf("the issuer's Map panicked: %s", cause.Error())
		default: // The value may quote a claim, as that of uuid.MustParse does.
			err = fmt.Errorf("the issuer's Map panicked with a %T", cause)
		}
	}()
	p, err = i.mapper(payload)
	if err != nil {
		// Keep only the error's text. A wrapped Refusal would choose its own response, and
		// ErrNoCredential would let the request fall back to its cookie.
		err = errors.New("the issuer's Map refused the token: " + err.Error())
	}
	return p, err
}

// weighGrants estimates the bytes of p's account, roles and scopes. A Map may take them from
// elsewhere than the payload, so the payload's weight does not cover them.
func weighGrants(p claims.Principal) uint32 {
	size := len(p.Account())
	for _, name := range slices.Concat(p.Roles(), p.Scopes()) {
		size += 16 + len(name)
	}
	return uint32(min(size, math.MaxInt32))
}
