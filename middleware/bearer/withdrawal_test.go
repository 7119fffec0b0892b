package bearer_test

import (
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestSetWithNoUsableKeyWithdrawsAll(t *testing.T) {
	t.Parallel()
	for _, document := range []string{
		`{"keys":[]}`, "\uFEFF{ \"keys\" : [ ] }\r\n", `{"keys":[{"kty":"AKP","kid":"new"}]}`,
		`{"keys":[{"use":"enc",` + string(testkit.RSAKey("a").JWK()[1:]) + `]}`,
	} {
		r := newRig(t)
		cached := r.token(nil)
		r.passes(cached)
		r.issuer.Serve(testkit.Body([]byte(document)))
		r.clock.Advance(10 * time.Minute)
		r.settle()
		r.invalid(cached, "no usable key")
		r.invalid(r.token(edits{"jti": `"1"`}), "no usable key")
		testkit.WantError(t, r.Ready(t.Context()), r.issuer.URL, "has no usable key")
		testkit.WantText(t, r.log.Take(), "WARN", "every token is refused")

		r.issuer.Serve(testkit.Body(nil))
		r.clock.Advance(10 * time.Second)
		testkit.WantError(t, r.Ready(t.Context()), "out of reach")

		r.issuer.Publish(r.key)
		r.clock.Advance(10 * time.Second)
		if err := r.Ready(t.Context()); err != nil {
			t.Error(err)
		}
		r.passes(cached)
	}
}

func TestReplyThatIsNoKeySetWithdrawsNothing(t *testing.T) {
	t.Parallel()
	for _, document := range []string{``, `{}`, `null`, `[]`, `{"error":"busy"}`, `{"keys":null}`, `{"keys":{}}`, `{"keys":[`} {
		r := newRig(t)
		r.passes(r.token(nil))
		r.issuer.Serve(testkit.Body([]byte(document)))
		r.unavailable(strangerKey.Sign(r.claims(nil)), "key set")
		r.passes(r.token(nil))
	}
}
