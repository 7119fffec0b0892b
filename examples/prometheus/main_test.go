package main

import (
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestMetrics(t *testing.T) {
	url, bearer := testkit.StartExample(t, newHandler)
	b := testkit.NewBrowser(t)
	for _, header := range []string{bearer(upvstest.Self()), bearer(upvstest.Delegated()), "Bearer x"} {
		b.Post(url+"/consent", nil, "Authorization", header)
	}
	testkit.WantText(t, b.Get(url+"/metrics").Body,
		`_count{check="authenticate",code="",outcome="allowed",source="jwt"} 2`,
		`_count{check="authenticate",code="invalid_token",outcome="refused",source=""} 1`,
		`_count{check="ForbidDelegation",code="delegation_not_allowed",outcome="refused",source="jwt"} 1`)
}
