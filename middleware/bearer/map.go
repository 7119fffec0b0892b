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

// applyMap gives v the principal of its issuer's Map, if there is one.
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
	p.Issuer, p.Source, p.ExpiresAt = v.issuer.url, claims.SourceJWT, v.expiresAt
	v.snapshot, v.unmapped = p.WithSessionID("").Snapshot(), nil
	v.weight += weighGrants(p)
	return nil
}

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
	if p, err = i.mapper(payload); err != nil {
		// Only the text goes on: a Refusal would choose its own answer, and
		// ErrNoCredential would let the request fall back to its cookie.
		err = errors.New("the issuer's Map refused the token: " + err.Error())
	}
	return p, err
}

// weighGrants counts what a Map may have taken from elsewhere than the payload.
func weighGrants(p claims.Principal) uint32 {
	size := len(p.Account())
	for _, name := range slices.Concat(p.Roles(), p.Scopes()) {
		size += 16 + len(name)
	}
	return uint32(min(size, math.MaxInt32))
}
