package gateway_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const fullIdentity = "audience: service, full_identity: true"

type fullClaims struct {
	Act, Sub, ACR, Sid, Scope, Delegation, Source string
	Code                                          int    `json:"slovensko.sk:delegation/delegation_type"`
	ActorName                                     string `json:"actor_name"`
	SubjectName                                   string `json:"subject_name"`
	SubjectType                                   string `json:"subject_type"`
	SubjectICO                                    string `json:"subject_ico"`
	Roles, Omitted                                []string
	Attributes                                    url.Values
}

// verifiedClaims returns the claims of the token in h, once its signature has passed.
func (r *rig) verifiedClaims(h http.Header) (c fullClaims) {
	token := h.Get("Upvs-Token")
	testkit.Must(r.verify(token))
	testkit.Must(0, json.Unmarshal(testkit.Must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])), &c))
	return c
}

func TestFullTokenSaysAllThatTheHeadersSay(t *testing.T) {
	t.Parallel()
	r := newRig(t, "audience: service", fullIdentity)
	clerk, client := upvstest.Authority(), upvstest.Delegated()
	clerk.Actor.Name = `Eva +"Ukážková" 100%`
	client.Scopes = []string{"read", "write"}
	for _, credential := range []string{r.session(clerk), r.session(upvstest.Foreigner()), r.token(client)} {
		headers := r.ask("caddy", "GET /", credential).Want(t, 200, "").Header
		c := r.verifiedClaims(headers)
		fromToken := map[string]string{
			"Upvs-Actor": c.Act, "Upvs-Subject": c.Sub, "Upvs-Level": c.ACR, "Upvs-Session": c.Sid, "Upvs-Source": c.Source,
			"Upvs-Delegation": c.Delegation, "Upvs-Delegation-Code": fmt.Sprint(c.Code), "Upvs-Actor-Name": c.ActorName,
			"Upvs-Subject-Name": c.SubjectName, "Upvs-Subject-Type": c.SubjectType, "Upvs-Subject-Ico": c.SubjectICO,
			"Upvs-Roles": strings.Join(c.Roles, " "), "Upvs-Scopes": c.Scope, "Upvs-Attributes": c.Attributes.Encode(),
			"Upvs-Omitted": strings.Join(c.Omitted, " "),
		}
		for name := range headers {
			if !strings.HasPrefix(name, "Upvs-") || name == "Upvs-Token" {
				continue
			}
			want := headers.Get(name)
			if name != "Upvs-Attributes" {
				want = testkit.Must(url.QueryUnescape(want))
			}
			if got, known := fromToken[name]; !known || got != want {
				t.Errorf("%s is %q, and the token has %q", name, want, got)
			}
		}
		for range 20 { // the attributes are a map, whose order must not defeat the cache
			if r.signedFor(credential) != headers.Get("Upvs-Token") {
				t.Fatal("the token is signed again")
			}
		}
	}
}

func TestTokenHasNoNamesByDefault(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.verifiedClaims(r.ask("caddy", "GET /", r.session(upvstest.Authority())).Header)
	if want := (fullClaims{Act: c.Act, Sub: c.Sub, ACR: "4", Sid: c.Sid, Code: 1, Roles: c.Roles}); !reflect.DeepEqual(c, want) {
		t.Errorf("the token has %+v", c)
	}
}

// However large the identity, the token comes, the headers stay under 4 KB, and the token says what it lacks.
func TestFullTokenSaysWhatDidNotFit(t *testing.T) {
	t.Parallel()
	r := newRig(t, "audience: service", fullIdentity)
	for _, c := range []struct {
		roles, attribute int
		omitted          []string
	}{
		{roles: 50},
		{attribute: 1100},
		{roles: 50, attribute: 800, omitted: []string{"attributes"}},
		{roles: 300, omitted: []string{"attributes", "roles", "scope"}},
	} {
		p := upvstest.Self()
		p.Attributes = map[string][]string{"Actor.FirstName": {strings.Repeat("x", c.attribute+1)}}
		for i := range c.roles {
			p.Roles = append(p.Roles, fmt.Sprint("R_UPVS_IAM_SVC_", i))
		}
		headers := r.ask("caddy", "GET /", r.session(p)).Header
		size := 0
		for name := range headers {
			if strings.HasPrefix(name, "Upvs") {
				size += len(name + ": " + headers.Get(name) + "\r\n")
			}
		}
		got := r.verifiedClaims(headers)
		hasRoles, hasAttributes := slices.Equal(got.Roles, p.Roles), got.Attributes.Has("Actor.FirstName")
		if size >= 4096 || !slices.Equal(got.Omitted, c.omitted) || hasRoles == slices.Contains(c.omitted, "roles") || hasAttributes == (c.omitted != nil) {
			t.Errorf("%+v gives %d bytes, %d roles, and omits %q", c, size, len(got.Roles), got.Omitted)
		}
		if strings.Contains(headers.Get("Upvs-Omitted"), "token-attributes") == hasAttributes {
			t.Errorf("%+v has Upvs-Omitted %q", c, headers.Get("Upvs-Omitted"))
		}
	}
}
