package bearer_test

import (
	"fmt"

	"github.com/upvsauth/upvsauth/middleware/bearer"
)

// One error names all that is missing.
func ExampleNew() {
	_, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: "http://issuer.example"}}})
	fmt.Println(err)
	// Output:
	// bearer: Issuers[0].URL must be https, or http on loopback
	// bearer: Issuers[0].Audiences is missing or holds an empty name
}
