package accesstoken

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/go-json-experiment/json"
)

// Holder stands for one client that acts for one person, or for itself. It rests on what
// the issuer has said, and not on the key, because a client can make any number of keys.
type Holder uint64

// HeldBy returns c, which may be nil, with the Holder of a verified token's claims.
func (c *Confirmation) HeldBy(payload []byte) *Confirmation {
	if c == nil || c.Key == "" {
		return c
	}
	// Issuers that need Issuer.Map give these any type.
	var names struct {
		Issuer  any `json:"iss"`
		Client  any `json:"client_id"`
		Party   any `json:"azp"`
		Subject any `json:"sub"`
		Act     any `json:"act"`
	}
	_ = json.Unmarshal(payload, &names) // tokens that cannot be told apart have one holder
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
