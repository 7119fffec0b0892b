package bearer_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

// This Map admits a known machine client, whose token comes from the client_credentials grant.
func ExampleIssuer_machineClient() {
	clients := map[string]uuid.UUID{"billing": uuid.MustParse("0b1f6c1e-52d7-4b0c-9d53-7a3e8c41f2a6")}
	machines := bearer.Issuer{URL: "https://login.example.sk", Audiences: []string{"my-api"}}
	machines.Map = func(payload []byte) (claims.Principal, error) {
		var token struct{ Sub, Scope string }
		if json.Unmarshal(payload, &token) != nil || clients[token.Sub] == uuid.Nil {
			return claims.Principal{}, errors.New("the token is not of a known client")
		}
		client := claims.Identity{ID: clients[token.Sub]}
		p := claims.Principal{Actor: client, Subject: client, Delegation: claims.Delegation{Kind: claims.Self}}
		return p.WithScopes(strings.Fields(token.Scope)...), nil
	}

	p, err := machines.Map([]byte(`{"sub": "billing", "scope": "read write"}`))
	fmt.Println(p.Actor.ID, p.Scopes(), err)
	_, err = machines.Map([]byte(`{"sub": "stranger"}`))
	fmt.Println(err)
	// Output:
	// 0b1f6c1e-52d7-4b0c-9d53-7a3e8c41f2a6 [read write] <nil>
	// the token is not of a known client
}

// Keycloak's tokens have no act, and keep their roles in realm_access.
func ExampleIssuer_keycloak() {
	keycloak := bearer.Issuer{URL: "https://login.example.sk/realms/citizens", Audiences: []string{"my-api"}}
	keycloak.Map = func(payload []byte) (claims.Principal, error) {
		var token struct {
			Sub   uuid.UUID
			Realm struct{ Roles []string } `json:"realm_access"`
		}
		if json.Unmarshal(payload, &token) != nil {
			return claims.Principal{}, errors.New("sub or realm_access is malformed")
		}
		user := claims.Identity{ID: token.Sub}
		p := claims.Principal{Actor: user, Subject: user, Delegation: claims.Delegation{Kind: claims.Self}}
		return p.WithRoles(token.Realm.Roles...), nil
	}

	p, err := keycloak.Map([]byte(`{"sub": "0b1f6c1e-52d7-4b0c-9d53-7a3e8c41f2a6", "realm_access": {"roles": ["clerk"]}}`))
	fmt.Println(p.Actor.ID, p.Roles(), err)
	// Output: 0b1f6c1e-52d7-4b0c-9d53-7a3e8c41f2a6 [clerk] <nil>
}
