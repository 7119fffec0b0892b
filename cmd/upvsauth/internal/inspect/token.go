package inspect

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/jose"
)

func (r *Report) token(compact string) error {
	var token jose.Token
	if err := token.Parse(compact); err != nil {
		return err
	}
	r.Kind = "JWT"
	r.departAll(token.Check())
	if r.options.Keys == nil {
		r.Signature = Signature{notChecked, "anyone could have written this; give --jwks to check"}
	} else if _, err := r.options.Keys.Verify(&token); err != nil {
		r.Signature = Signature{failed, err.Error()}
	} else {
		r.Signature = Signature{verified, "made by a key of the given key set"}
	}

	// What can be read is shown, even if the profile refuses the token.
	var members map[string]json.RawMessage
	_ = json.Unmarshal(token.Payload, &members)
	show := func(label, name string) { r.fact(label, strings.Trim(string(members[name]), `"`)) }
	if p, err := claims.FromJWT(token.Payload, nil); err == nil {
		r.principal(p)
	} else {
		r.departAll(err)
		for _, name := range []string{"act", "sub", "acr"} {
			show(name, name)
		}
	}
	show("Issuer", "iss")
	show("Audience", "aud")
	r.fact("Algorithm", token.Algorithm)
	r.fact("Key ID", token.KeyID)
	r.registeredClaims(members)
	return nil
}

func (r *Report) registeredClaims(members map[string]json.RawMessage) {
	for _, name := range []string{"iss", "aud", "exp"} {
		if members[name] == nil || name == "exp" && string(members[name]) == "null" {
			r.depart("%s is missing", name)
		}
	}
	if aud := members["aud"]; aud != nil && aud[0] != '"' && (aud[0] != '[' || json.Unmarshal(aud, new([]string)) != nil) {
		r.depart("aud is neither a string nor an array of strings")
	}
	if members["cnf"] != nil {
		r.depart("the token is bound to a key (cnf), and its proof is not checked")
	}
	for _, name := range []string{"auth_time", "iat", "nbf", "exp"} {
		var seconds *float64
		if raw := members[name]; raw == nil {
			continue
		} else if json.Unmarshal(raw, &seconds) != nil || seconds == nil || *seconds < 0 || *seconds > 25e10 {
			if name == "iat" || name == "nbf" { // the mapping has named the other two
				r.depart("%s is not a time in seconds since 1970", name)
			}
			continue
		}
		switch at := time.Unix(int64(*seconds), 0).UTC(); {
		case name == "exp":
			r.date("the token", at)
		case at.After(r.options.Now.Add(30 * time.Second)):
			r.warn("%s is in the future, at %s", name, at.Format(time.RFC3339))
		default:
			r.fact(name, at.Format(time.RFC3339))
		}
	}
}
