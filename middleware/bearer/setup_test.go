package bearer_test

import (
	"context"
	"crypto/elliptic"
	"errors"
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

type edits = testkit.JSON

// quickKey is for tests that sign many tokens.
func quickKey(id string) testkit.TokenKey { return testkit.ECKey(id, "ES256", elliptic.P256()) }

type rig struct {
	*bearer.Authenticator
	t      testing.TB
	issuer *testkit.Issuer
	key    testkit.TokenKey
	clock  *testkit.Clock
	log    *testkit.Log
}

func newRig(t testing.TB, change ...func(*bearer.Config)) *rig {
	r := &rig{t: t, key: testkit.RSAKey("a"), clock: &testkit.Clock{}, log: &testkit.Log{}}
	r.issuer = testkit.NewIssuer(t, r.key)
	return r.twin(change...)
}

// twin returns another authenticator on the same issuer and clock.
func (r *rig) twin(change ...func(*bearer.Config)) *rig {
	config := bearer.Config{
		Issuers: []bearer.Issuer{{URL: r.issuer.URL, Audiences: []string{"old-name", testkit.Audience}}},
		Now:     r.clock.Now, Logger: r.log.Logger(),
	}
	for _, f := range change {
		f(&config)
	}
	twin := *r
	twin.Authenticator = testkit.Must(bearer.New(config))
	r.t.Cleanup(func() { _ = twin.Close() })
	return &twin
}

func (r *rig) claims(e edits) testkit.JSON {
	return testkit.Claims(r.issuer.URL, r.clock.Now()).With(e)
}

func (r *rig) token(e edits) string { return r.key.Sign(r.claims(e)) }

func request(ctx context.Context, headers ...string) *http.Request {
	return (&http.Request{Header: http.Header{"Authorization": headers}}).WithContext(ctx)
}

func (r *rig) check(token string) error {
	_, err := r.Authenticate(request(r.t.Context(), "Bearer "+token))
	return err
}

func (r *rig) passes(token string) {
	r.t.Helper()
	if err := r.check(token); err != nil {
		r.t.Fatal(err)
	}
}

func unavailable(err error) bool {
	refusal, ok := errors.AsType[*middleware.Refusal](err)
	return ok && refusal.Code == middleware.CodeUnavailable
}

// invalid expects 401, for the cause.
func (r *rig) invalid(token, cause string) {
	r.t.Helper()
	err := r.check(token)
	if testkit.WantError(r.t, err, cause); unavailable(err) {
		r.t.Errorf("got 503, want 401: %v", err)
	}
}

// unavailable expects 503, for the cause.
func (r *rig) unavailable(token, cause string) {
	r.t.Helper()
	err := r.check(token)
	if testkit.WantError(r.t, err, cause); !unavailable(err) {
		r.t.Errorf("got 401, want 503: %v", err)
	}
}

// settle waits for a refresh that is due or running, because a token with an
// unknown key does.
func (r *rig) settle() { _ = r.check(strangerKey.Sign(r.claims(nil))) }

var strangerKey = quickKey("stranger")

func (r *rig) fetches(want int64) {
	r.t.Helper()
	if got := r.issuer.Fetches.Load(); got != want {
		r.t.Fatalf("%d fetches, want %d", got, want)
	}
}
