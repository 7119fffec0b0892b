package accesstoken

import (
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
)

// envelope replaces the mapping for an issuer that has a Map. It reads only what the other checks
// need, and as strictly as the mapping does.
func (r run) envelope(iss string) error {
	if json.Unmarshal(r.Payload, &r.members) != nil { // its error would quote the payload
		return errors.New("the payload is not one well-formed JSON object in UTF-8, or repeats a member name")
	}
	r.Principal.Issuer = iss
	exp := r.Claim("exp")
	if exp == nil {
		return nil // a later check refuses that
	}
	const year10000 = 253402300800
	seconds, err := strconv.ParseFloat(string(exp), 64)
	if err != nil || seconds < 0 || seconds >= year10000 {
		return errors.New("the token's exp is not a time in seconds since 1970")
	}
	whole, fraction := math.Modf(seconds)
	r.Principal.ExpiresAt = time.Unix(int64(whole), int64(fraction*1e9)).UTC()
	return nil
}
