package middleware

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
)

// challenges returns the value of WWW-Authenticate, or "" if the refusal needs none. The Bearer and
// DPoP challenges share one header, because nginx forwards only one. The error parameters go with
// the scheme that the client used (RFC 9449, section 7.2).
func (entry *chainEntry) challenges(r *http.Request, refusal *Refusal) string {
	if refusal.Status != http.StatusUnauthorized && refusal.Code != CodeInsufficientScope {
		return ""
	}
	takesBearer, algorithms := entry.auth.schemes()
	var bearer, dpop []string
	if algorithms != "" && (!takesBearer || usesDPoP(r)) {
		dpop = entry.errorParameters(refusal)
	} else {
		bearer = entry.errorParameters(refusal)
	}
	var all []string
	add := func(scheme string, parameters ...string) {
		if metadata := entry.auth.config.ResourceMetadataURL; metadata != "" {
			parameters = append(parameters, "resource_metadata="+quote(metadata))
		}
		all = append(all, strings.TrimSpace(scheme+" "+strings.Join(parameters, ", ")))
	}
	if takesBearer {
		add("Bearer", bearer...)
	}
	if algorithms != "" {
		add("DPoP", append(dpop, "algs="+quote(algorithms))...)
	}
	return strings.Join(all, ", ")
}

// schemes reports whether to offer the Bearer scheme, and returns the DPoP algorithms, or "" if
// DPoP is not accepted. Bearer is offered if an authenticator accepts it, and also if DPoP is not
// offered, because a 401 must have a challenge.
func (a *Auth) schemes() (bearer bool, algorithms string) {
	for _, entry := range a.chain {
		if tokens := entry.parts.Tokens; tokens != nil {
			bearer = bearer || !tokens.ProofRequired
			algorithms = cmp.Or(algorithms, tokens.ProofAlgorithms)
		} else if !entry.isSession() {
			bearer = true
		}
	}
	return bearer || algorithms == "", algorithms
}

// errorParameters follow RFC 6750, section 3, and RFC 9470, section 3.
func (entry *chainEntry) errorParameters(refusal *Refusal) []string {
	parameters := []string{"error=" + quote(string(refusal.Code))}
	add := func(name, value string) {
		if value != "" {
			parameters = append(parameters, name+"="+quote(value))
		}
	}
	switch refusal.Code {
	case CodeInvalidToken, CodeInvalidProof, CodeUseProofNonce:
	case CodeInsufficientScope:
		add("scope", refusal.scope)
	case CodeInsufficientAuthentication:
		add("acr_values", entry.acrValues(refusal.need.Level, refusal.issuer))
		if maxAge := refusal.need.MaxAge; maxAge != 0 {
			add("max_age", strconv.FormatInt(int64(maxAge/time.Second), 10))
		}
	default:
		return nil
	}
	return parameters
}

// acrValues lists the issuer's acr values that satisfy minimum, the lowest level first.
func (entry *chainEntry) acrValues(minimum claims.Level, issuer string) string {
	if minimum == claims.LevelUnknown {
		return ""
	}
	levels := claims.DefaultLevels()
	if tokens := entry.parts.Tokens; tokens != nil && tokens.Issuers[issuer] != nil {
		levels = maps.Clone(tokens.Issuers[issuer])
	} else if source, ok := entry.authenticator.(interface{ Levels() claims.Levels }); ok && source.Levels() != nil {
		levels = maps.Clone(source.Levels())
	}
	maps.DeleteFunc(levels, func(_ string, level claims.Level) bool { return !level.Satisfies(minimum) })
	return strings.Join(slices.SortedFunc(maps.Keys(levels), func(a, b string) int {
		return cmp.Or(cmp.Compare(levels[a], levels[b]), cmp.Compare(a, b))
	}), " ")
}

var quotedPairs = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func quote(s string) string { return `"` + quotedPairs.Replace(s) + `"` }
