package websso_test

import (
	"fmt"
	"strings"

	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func ExampleMetadata() {
	metadata, err := websso.Metadata(websso.Config{
		BaseURL:    "https://example.sk/app",
		EntityID:   "https://example.sk/app",
		SigningKey: upvstest.NewKey(), // in production, from websso.LoadKey
	})
	fmt.Println(strings.Contains(string(metadata), `Location="https://example.sk/app/saml/acs"`), err)
	// Output: true <nil>
}
