package bench

import (
	"context"
	"crypto"
	"fmt"
	"net/url"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/crewjam/saml"
	"github.com/crewjam/saml/samlsp"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// forgetful lets one assertion pass again and again.
type forgetful struct{ websso.Store }

func (forgetful) UseOnce(context.Context, websso.Key, time.Duration) (bool, error) { return true, nil }

// response returns one that is signed twice, and the case of its verification.
func response(b *testing.B, s *testkit.Service, count int) ([]byte, *subject) {
	x := s.Answering("_r")
	xml := saml2.Serialize(x.Wrap(x.Signed(x.Assertion(x.Login, attributes(count)))))
	verify := func(int) { testkit.Must(s.SSO.VerifyResponse(b.Context(), xml, "_r")) }
	return xml, &subject{name: "upvsauth, " + strconv.Itoa(len(xml)) + " bytes", prepare: func() func(int) { return verify }}
}

func BenchmarkResponse(b *testing.B) {
	s := testkit.NewService(b, func(c *websso.Config) { c.Store, c.Now = forgetful{}, time.Now })
	xml, ours := response(b, s, 35)
	key := testkit.Key("sp-signing")
	signer, _ := key.PrivateKey.(crypto.Signer)
	sp := &saml.ServiceProvider{
		EntityID: s.Config.EntityID, Key: signer, Certificate: key.Leaf, AcsURL: *testkit.Must(url.Parse(s.URL + "/saml/acs")),
		IDPMetadata: testkit.Must(samlsp.ParseMetadata(s.Config.IdPMetadata)),
	}
	peer := &subject{name: "crewjam alone", prepare: func() func(int) {
		return func(int) { testkit.Must(sp.ParseXMLResponse(xml, []string{"_r"}, sp.AcsURL)) }
	}}
	measure(peer, ours)
	table("Verifying a SAML response", peer, ours)
	atMost("against crewjam alone", ours.against(peer), 1)
}

func BenchmarkResponseSize(b *testing.B) {
	s := testkit.NewService(b, func(c *websso.Config) { c.Store = forgetful{} })
	var subjects []*subject
	var sizes, allocated []float64
	for _, count := range []int{35, 520} {
		xml, verify := response(b, s, count)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		verify.prepare()(0)
		runtime.ReadMemStats(&after)
		subjects, sizes, allocated = append(subjects, verify), append(sizes, float64(len(xml))), append(allocated, float64(after.TotalAlloc-before.TotalAlloc))
	}
	measure(subjects...)
	table("Responses by size", subjects...)
	growth := sizes[1] / sizes[0]
	fmt.Printf("  %.1f times the size; %.1f and %.1f MB allocated\n", growth, allocated[0]/1e6, allocated[1]/1e6)
	atMost("growth of time, against that of size", subjects[1].against(subjects[0])/growth, 1.5)
	atMost("growth of memory, against that of size", allocated[1]/allocated[0]/growth, 1.5)
}
