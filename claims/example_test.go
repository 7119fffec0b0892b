package claims_test

import (
	"fmt"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
)

func ExampleFromJWT() {
	p, err := claims.FromJWT([]byte(`{
		"act": "33333333-cccc-4ccc-8ccc-333333333333",
		"sub": "22222222-bbbb-4bbb-8bbb-222222222222",
		"slovensko.sk:delegation/delegation_type": 1,
		"acr": "urn:upvs:qaalevel:3"
	}`), nil)
	fmt.Println(p.Delegation, p.Level, err)
	// Output: delegated(1) 3 <nil>
}

func ExampleDefaultLevels() {
	levels := claims.DefaultLevels() // for the field Levels of bearer.Config or websso.Config
	levels["urn:example:chip-card"] = claims.Level4
	fmt.Println(levels["urn:example:chip-card"], levels["http://eidas.europa.eu/LoA/substantial"])
	// Output: 4 3
}

func ExamplePrincipal_WithRoles() {
	clerk := claims.Identity{ID: uuid.MustParse("5d0c2f4a-8e1b-4c57-a3f9-6b7d1e2c9a40")}
	p := claims.Principal{Actor: clerk, Subject: clerk, Source: "password"}
	p = p.WithRoles("R_CLERK").WithAccount("17")
	fmt.Println(p.HasRole("R_CLERK"), p.Account())
	// Output: true 17
}
