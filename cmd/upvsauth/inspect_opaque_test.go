package main

import (
	"encoding/base64"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestInspectTakesNoOpaqueTokenForXMLOrJSON(t *testing.T) {
	t.Parallel()
	const random = "\x9f\x03k\xe2\x17Z\xc4\x88q\xd0\x1b\xf6-\xa9\x05\xbe7\x92\xe8\x0eM\xcb\x81\x14\xfax\xa3\x19\xdd\x8cB"
	for _, start := range []string{"<", "\n<", "{", "a"} {
		opaque := base64.RawURLEncoding.EncodeToString([]byte(start + random))
		testkit.WantText(t, tool(t, 2, `{"access_token":"`+opaque+`"}`, "inspect"), "opaque token")
	}
	for damaged, cause := range map[string]string{"<Response><Issuer>Úrad vlády": "XML is not well-formed", `{"active":true,`: "not well-formed JSON"} {
		testkit.WantText(t, tool(t, 2, base64.StdEncoding.EncodeToString([]byte(damaged)), "inspect"), cause)
	}
}
