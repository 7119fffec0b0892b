package gateway_test

import (
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestAStrictCheckRefusesWhatARecipeMayNotOverwrite(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for header, cause := range map[string]string{ //nolint:gosec // the names of headers
		"Upvs-Subject: x": "namespace Upvs", "Upvs-Token:": "namespace Upvs", "X_Real_IP: x": "forwarding header", "X-Forwarded.Host: x": "forwarding header",
		"Script-Name: /x": "SCRIPT_NAME",
	} {
		for _, dialect := range []string{"caddy", "traefik", "nginx"} {
			r.ask(dialect, "GET /public/", header).Want(t, 200, "")
			page := r.ask(dialect+"?strict", "GET /public/", header)
			if dialect == "nginx" {
				page = r.inside("/refusal", "Upvs-Refusal: "+page.Want(t, 403, "").Header.Get("Upvs-Refusal"))
			}
			page.Want(t, 400, "ambiguous_request")
			testkit.WantText(t, r.log.Take(), cause)
		}
	}
	r.ask("nginx?strict", "GET /public/", "X-Forwarded-For: 192.0.2.1", "Forwarded: for=192.0.2.1", "X_Other: 1").Want(t, 200, "")
}

func TestAnAdmissionNamesThePublicURL(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	h := r.ask("nginx", "GET /public/", "X-Forwarded-Host: other.invalid", "X-Forwarded-Proto: https").Want(t, 200, "").Header
	if got := h.Get("X-Forwarded-Proto") + "://" + h.Get("X-Forwarded-Host"); got != r.url {
		t.Errorf("the service is told %s", got)
	}
}
