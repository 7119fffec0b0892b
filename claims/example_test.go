package claims_test

import (
	"fmt"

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
