package bearer_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
)

var (
	machine  = edits{"act": "", "acr": "", "sub": `"billing"`}
	clientID = claims.Identity{ID: uuid.MustParse("0b1f6c1e-52d7-4b0c-9d53-7a3e8c41f2a6")}
)

// recorder is a Map that admits everyone, and keeps what it was shown.
type recorder struct{ payloads [][]byte }

func (m *recorder) install(c *bearer.Config) {
	c.Issuers[0].Levels = claims.DefaultLevels() // which must not bring the usual mapping back
	c.Issuers[0].Map = func(payload []byte) (claims.Principal, error) {
		m.payloads = append(m.payloads, payload)
		p := claims.Principal{Actor: clientID, Subject: clientID, Issuer: "other", Source: claims.SourceSAML, ExpiresAt: testkit.Epoch.AddDate(9, 0, 0)}
		return p.WithRoles("R_MACHINE").WithSessionID("of the issuer"), nil
	}
}

func TestMapReplacesTheMappingAndIsCached(t *testing.T) {
	t.Parallel()
	var m recorder
	r := newRig(t, m.install)
	for _, e := range []edits{machine, nil} {
		for range 2 {
			p := testkit.Must(r.Authenticate(request(t.Context(), "Bearer "+r.token(e))))
			if p.Actor != clientID || !p.HasRole("R_MACHINE") || p.HasScope("read") || p.SessionID() != "" ||
				p.Issuer != r.issuer.URL || p.Source != claims.SourceJWT || !p.ExpiresAt.Equal(testkit.Epoch.Add(time.Hour)) {
				t.Errorf("got %s", testkit.Must(json.Marshal(p)))
			}
		}
	}
	if len(m.payloads) != 2 || !bytes.Equal(m.payloads[0], r.claims(machine).Bytes()) {
		t.Errorf("Map has seen %q", m.payloads)
	}
	token := r.token(machine)
	r.twin(func(c *bearer.Config) {
		c.Issuers = append([]bearer.Issuer{{URL: "https://other.example", Audiences: []string{testkit.Audience}}}, c.Issuers...)
		m.install(c)
	}).invalid(token, "act is missing")
	r.clock.Advance(time.Hour + time.Minute)
	r.invalid(token, "expired")
}

func TestMapSeesNothingThatFailsACheck(t *testing.T) {
	t.Parallel()
	var m recorder
	r := newRig(t, m.install)
	r.invalid(r.token(machine.With(edits{"act": "null", "acr": "null", "cnf": `{"jkt":"a"}`})), "cnf")
	r = r.twin(m.install, func(c *bearer.Config) {
		c.Bindings = []bearer.Binding{testkit.Must(dpop.New(dpop.Config{PublicURL: "https://api.example"})), testkit.Must(mtls.New(mtls.Config{}))}
	})
	good, thumbprint := r.claims(machine), `"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"`
	for cause, e := range map[string]edits{
		"expired":           {"exp": testkit.Unix(testkit.Epoch.Add(-time.Minute))},
		"has no exp":        {"exp": "null"},
		"exp is not a time": {"exp": `"never"`},
		"since 1970":        {"exp": "1e30"},
		"not yet valid":     {"nbf": testkit.Unix(testkit.Epoch.Add(time.Minute))},
		"aud names none":    {"aud": `"other"`},
		"repeats a member":  {"realm_access": `{"roles":[],"roles":["admin"]}`},
		"scheme Bearer":     {"cnf": `{"jkt":` + thumbprint + `}`},
		"certificate":       {"cnf": `{"x5t#S256":` + thumbprint + `}`},
	} {
		r.invalid(r.key.Sign(good.With(e)), cause)
	}
	forger := testkit.RSAKey("b")
	forger.ID = r.key.ID
	r.invalid(forger.Sign(good), "signature")
	if len(m.payloads) > 0 {
		t.Errorf("Map has seen %q", m.payloads)
	}
	r.passes(r.key.Sign(good))
}

func TestFailingMapGives401AndIsNotCached(t *testing.T) {
	t.Parallel()
	whole := claims.Principal{Actor: clientID, Subject: clientID}
	var result func() (claims.Principal, error)
	r := newRig(t, func(c *bearer.Config) {
		c.Issuers[0].Map = func([]byte) (claims.Principal, error) { return result() }
	})
	api, token := testkit.NewAPI(t).Serve(r.Authenticator), r.token(machine)
	for cause, f := range map[string]func() (claims.Principal, error){
		"for the log":   func() (claims.Principal, error) { return whole, errors.New("for the log") },
		"no credential": func() (claims.Principal, error) { return whole, fmt.Errorf("%w", middleware.ErrNoCredential) },
		"unavailable": func() (claims.Principal, error) {
			return whole, &middleware.Refusal{Code: middleware.CodeUnavailable, Detail: "for the log"}
		},
		"without an actor":       func() (claims.Principal, error) { return claims.Principal{Subject: clientID}, nil },
		"or a subject":           func() (claims.Principal, error) { return claims.Principal{Actor: clientID}, nil },
		"panicked with a string": func() (claims.Principal, error) { panic("for the log") },
		"nil pointer":            func() (claims.Principal, error) { return whole, (*middleware.Refusal)(nil) },
	} {
		result = f
		page := api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, cause)
		testkit.WantNoText(t, fmt.Sprint(page.Header, page.Body), "for the log")
	}
	result = func() (claims.Principal, error) { return whole, nil } //nolint:unparam // the signature is given
	api.Get("/", token).Want(t, 200, "")
}

func TestIssuerWithAMap(t *testing.T) {
	t.Parallel()
	config := bearer.Config{Issuers: []bearer.Issuer{{URL: "https://login.example", Audiences: []string{"a"}, RolesClaim: []string{"groups"}}}}
	new(recorder).install(&config)
	if _, err := json.Marshal(config.Issuers); err != nil {
		t.Errorf("a program can no longer save its issuers: %v", err)
	}
	_, err := bearer.New(config)
	testkit.WantError(t, err, "Issuers[0].Map cannot stand beside")
}
