package upvstest

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// callers says in whose name a route of the bridge may be called.
type callers int

const (
	inServiceName callers = 1 << iota
	inPersonName
)

// maxBridgeTokenLifetime is how far a token's exp may be ahead of the bridge's clock.
const maxBridgeTokenLifetime = 5 * time.Minute

var bridgeTokenID = regexp.MustCompile(`^[A-Za-z0-9_-]{32,256}$`)

// bridgeToken is what the bridge reads from a service's token. A nil member is absent or null.
type bridgeToken struct {
	Subject    *string `json:"sub"`
	OnBehalfOf *string `json:"obo"`
	ID         string  `json:"jti"`
	Expiry     *int64  `json:"exp"`

	contentType *string // the header's cty
}

// authenticate checks a service's token and uses up its jti. It returns the mailbox of the person
// in whose name the call is made, or "" for the service's own name.
func (b *Bridge) authenticate(compact string, allowed callers) (onBehalfOf string, err error) {
	token, err := b.readToken(compact)
	if err != nil {
		return "", err
	}
	now := b.config.Now()
	if token.contentType != nil {
		onBehalfOf, err = b.checkPersonCall(token, allowed, now)
	} else {
		err = checkServiceCall(token, allowed)
	}
	switch {
	case err != nil:
		return "", err
	case token.Subject != nil && *token.Subject != b.config.Subject:
		return "", errors.New("sub is not a technical account of this bridge")
	case token.Expiry == nil:
		return "", errors.New("exp is missing")
	case *token.Expiry <= now.Unix():
		return "", errors.New("exp has passed")
	case *token.Expiry > now.Add(maxBridgeTokenLifetime).Unix():
		return "", errors.New("exp is more than five minutes ahead")
	case !bridgeTokenID.MatchString(token.ID):
		return "", errors.New("jti is not 32 to 256 letters, digits, - and _")
	case !b.useOnce(token.ID, now):
		return "", errors.New("jti has been used")
	}
	return onBehalfOf, nil
}

func (b *Bridge) readToken(compact string) (token bridgeToken, err error) {
	var signed jose.Token
	if err := signed.Parse(compact); err != nil {
		return token, err
	}
	if signed.Algorithm != "RS256" {
		return token, errors.New("alg is not RS256")
	}
	if _, err := b.keys.Verify(&signed); err != nil {
		return token, errors.New("the signature is not by the service's key")
	}
	if err := json.Unmarshal(signed.Payload, &token); err != nil {
		return token, fmt.Errorf("sub, obo and jti must be strings, and exp an integer: %w", err)
	}
	var header struct {
		ContentType *string `json:"cty"`
	}
	encoded, _, _ := strings.Cut(compact, ".")
	decoded, _ := base64.RawURLEncoding.DecodeString(encoded) // Parse has checked it
	if json.Unmarshal(decoded, &header) != nil {
		return token, errors.New("cty is not a string")
	}
	token.contentType = header.ContentType
	return token, nil
}

func checkServiceCall(token bridgeToken, allowed callers) error {
	switch {
	// Without cty, obo may only be the UUID of an identity that the technical account represents.
	case token.OnBehalfOf != nil && (len(*token.OnBehalfOf) != 36 || uuid.Validate(*token.OnBehalfOf) != nil):
		return errors.New("a person's token in obo needs cty: JWT in the header")
	case token.Subject == nil:
		return errors.New("sub is missing")
	case allowed&inServiceName == 0:
		return errors.New("this route takes only calls in a person's name")
	}
	return nil
}

func (b *Bridge) checkPersonCall(token bridgeToken, allowed callers, now time.Time) (mailbox string, err error) {
	switch {
	case token.OnBehalfOf == nil:
		return "", errors.New("the header has cty, but there is no obo")
	case *token.contentType != "JWT":
		return "", errors.New("cty is not JWT")
	case allowed&inPersonName == 0:
		return "", errors.New("this route takes only calls in the service's own name")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	person, ok := b.people[*token.OnBehalfOf]
	if !ok || !now.Before(person.until) {
		return "", errors.New("obo is not from POST /login, or has expired")
	}
	return person.mailbox, nil
}

// useOnce reports whether a jti is new, and remembers it for as long as its token can be valid.
func (b *Bridge) useOnce(id string, now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.usedIDs, func(_ string, until time.Time) bool { return now.After(until) })
	if _, used := b.usedIDs[id]; used {
		return false
	}
	b.usedIDs[id] = now.Add(maxBridgeTokenLifetime)
	return true
}
