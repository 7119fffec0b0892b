package gateway_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

// sidOf reads a token without verifying it.
func sidOf(token string) string {
	var payload struct{ SID string }
	testkit.Must(0, json.Unmarshal(testkit.Must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])), &payload))
	return payload.SID
}

func (r *rig) sessionID(credential string) string {
	return r.ask("caddy", "GET /", credential).Want(r.t, 200, "").Header.Get("Upvs-Session")
}

func TestTheServiceGetsTheSessionsID(t *testing.T) {
	t.Parallel()
	r := newRig(t, "keep_assertion: true", "") // so that nothing but the ID tells two tokens apart
	first, second := r.session(upvstest.Self()), r.session(upvstest.Self())
	ids := map[string]string{first: r.sessionID(first), second: r.sessionID(second), r.token(upvstest.Self()): ""}
	if ids[first] == "" || ids[first] == ids[second] || strings.Contains(first, ids[first]) {
		t.Fatalf("two sessions have the IDs %q and %q", ids[first], ids[second])
	}
	r.inEveryMode(func(t *testing.T, send sender) {
		for credential, want := range ids {
			passed := send("GET /", credential).passed
			if id, sid := passed.Get("Upvs-Session"), sidOf(passed.Get("Upvs-Token")); id != want || sid != want {
				t.Errorf("the header has %q and the token %q, want %q", id, sid, want)
			}
		}
	})
}

func TestAClientCannotNameItsSession(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, dialect := range []string{"caddy", "traefik"} {
		r.ask(dialect, "GET /public/", "Upvs-Session: forged").Want(t, 400, "ambiguous_request")
		testkit.WantText(t, r.log.Take(), "namespace Upvs")
		r.ask(dialect, "GET /public/", "Upvs-Omitted: forged").Want(t, 200, "")
	}
	r.ask("nginx", "GET /public/", "Upvs-Session: forged").Want(t, 403, "")
	testkit.WantText(t, r.log.Take(), "namespace Upvs")
	testkit.WantNoText(t, r.raw(r.public, "GET /public/", "Upvs-Session: forged").Want(t, 200, "").Body, "forged")
}
