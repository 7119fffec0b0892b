package accesstoken

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// NewMapping returns a copy of m, and calls fault for each field that is invalid.
func NewMapping(m claims.JWTMapping, fault func(field string, err error)) *claims.JWTMapping {
	for field, path := range map[string][]string{"ScopeClaim": m.ScopeClaim, "RolesClaim": m.RolesClaim} {
		if path != nil && (len(path) == 0 || slices.Contains(path, "")) {
			fault(field, errors.New("is empty, or holds an empty name"))
		}
	}
	if err := glue.CheckLevels(m.Levels); err != nil {
		fault("Levels", err)
	}
	return &claims.JWTMapping{Levels: maps.Clone(m.Levels), ScopeClaim: slices.Clone(m.ScopeClaim), RolesClaim: slices.Clone(m.RolesClaim)}
}

// CheckStart returns an error if a token is not yet valid at now. notBefore is
// [Findings.NotBefore].
func CheckStart(notBefore float64, now time.Time) error {
	if float64(now.UnixMilli()+Leeway.Milliseconds())/1e3 < notBefore {
		return errors.New("the token is not yet valid (nbf or iat)")
	}
	return nil
}

// Weigh bounds a cache entry's bytes from above: the fixed structures, the payload
// and its unescaped strings, and an index slot for each claim, role and scope.
func Weigh(payload []byte) uint32 {
	slots := 64*bytes.Count(payload, []byte(",")) + 20*bytes.Count(payload, []byte(" "))
	return uint32(1024 + 2*len(payload) + slots) //nolint:gosec // a payload has some KiB at most
}
