package accesstoken

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/go-json-experiment/json"
)

// Holder identifies one client that acts for one person, or for itself, for DPoP's quotas. It is a
// hash of the token's claims, and not of the key, because a client can make any number of keys.
type Holder uint64

// HeldBy returns a copy of c with its Holder computed from a verified token's payload. It returns c
// itself if c is nil or is not bound to a DPoP key.
func (c *Confirmation) HeldBy(payload []byte) *Confirmation {
	if c == nil || c.Key == "" {
		return c
	}
	// The fields are untyped, because an issuer that needs Issuer.Map may give these claims any
	// type.
	var names struct {
		Issuer  any `json:"iss"`
		Client  any `json:"client_id"`
		Party   any `json:"azp"`
		Subject any `json:"sub"`
		Act     any `json:"act"`
	}
	_ = json.Unmarshal(payload, &names) // tokens whose claims cannot be read share one Holder
	person := names.Act
	if act, isObject := person.(map[string]any); isObject {
		person = act["sub"]
	}
	if person == nil {
		person = names.Subject
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "%#v %#v %#v %#v", names.Issuer, names.Client, names.Party, person))
	held := *c
	held.Holder = Holder(binary.BigEndian.Uint64(digest[:]))
	return &held
}
