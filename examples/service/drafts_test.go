package main

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestPostsAtOnceStayWithinTheLimit(t *testing.T) {
	v := newTown(t).visitor().logIn(upvstest.LowLevel())
	f := v.fill("100")
	var posts sync.WaitGroup
	for range 40 {
		posts.Go(func() { v.file(f.withFilingID(uuid.NewString())) })
	}
	posts.Wait()
	v.wantFilings(upvstest.LowLevel(), limitWithoutEID/100)
}

func TestAFormIsFiledOnce(t *testing.T) {
	v := newTown(t).visitor().logIn(upvstest.Self())
	f := v.fill("10")
	var clicks sync.WaitGroup
	for range 4 {
		clicks.Go(func() { v.file(f) })
	}
	clicks.Wait()
	v.land(v.file(f).Want(t, 303, ""), "Filed: "+purpose)
	v.wantFilings(upvstest.Self(), 1)
	testkit.WantNoText(t, v.see(f.path, "This application has been filed"), `id="file"`)
	v.see("/draft", noDraft)

	v.land(v.file(f.with("amount", "20")), "has not been filed", `value="20"`)
	v.wantFilings(upvstest.Self(), 1)
	v.file(v.fill("20"))
	v.wantFilings(upvstest.Self(), 2)
}

func TestWhatIsOnTheScreenIsFiled(t *testing.T) {
	v := newTown(t).visitor().logIn(upvstest.Self())
	v.save(v.fill("10")).Want(t, 303, "")
	v.land(v.file(v.fill("1 500").with("purpose", "A new fence")), "Filed: A new fence, €1500")
	v.wantFilings(upvstest.Self(), 1)
}

func TestDraftOutlivesALogin(t *testing.T) {
	for name, end := range map[string]func(visitor){
		"a second login": func(visitor) {},
		"an expiry":      func(v visitor) { v.town.clock.Advance(time.Hour) },
		"a logout":       func(v visitor) { v.Follow(v.Post(v.town.url+"/saml/logout", nil)) },
	} {
		t.Run(name, func(t *testing.T) {
			v := newTown(t).visitor().logIn(upvstest.Self())
			v.save(v.fill("10"))
			end(v)
			v.logIn(upvstest.Self()).see("/draft", purpose)
		})
	}
}

func TestDraftAndFormStayWithTheirActorAndSubject(t *testing.T) {
	for _, next := range []struct {
		persona upvstest.Persona
		code    middleware.Code
		reason  string
	}{
		{upvstest.Delegated(), middleware.CodeForbidden, "opened by someone else"},
		{upvstest.Self(), middleware.CodeSubjectMismatch, "/saml/switch"},
		{upvstest.OtherCitizen(), middleware.CodeSubjectMismatch, "/saml/switch"},
	} {
		t.Run(next.persona.Name, func(t *testing.T) {
			v := newTown(t).visitor().logIn(upvstest.Statutory())
			f := v.fill("10")
			v.save(f)
			v.town.clock.Advance(time.Hour)
			v.file(f).Want(t, 401, middleware.CodeUnauthenticated)

			v.logIn(next.persona)
			testkit.WantText(t, v.file(f).Want(t, 403, next.code).Body, next.reason)
			testkit.WantNoText(t, v.see("/draft", noDraft), purpose)

			v.logIn(upvstest.Statutory()).see("/draft", purpose)
			v.land(v.file(f), "Filed: "+purpose)
		})
	}
}

func TestAMistakeIsNamedAndLosesNothing(t *testing.T) {
	const badPurpose, badAmount = `id="bad-purpose" class="problem">`, `id="bad-amount" class="problem">`
	v := newTown(t).visitor().logIn(upvstest.Self())
	for _, amount := range []string{"", "ten", "0", "-5", "10,50", "1000001", "99999999999999999999"} {
		page := v.land(v.file(v.fill(amount)).Want(t, 303, ""), badAmount, purpose, `name="amount" value="`+amount+`"`)
		testkit.WantNoText(t, page.Body, badPurpose)
	}
	for _, text := range []string{"", "  ", strings.Repeat("ž", longestPurpose+1)} {
		page := v.land(v.file(v.fill("10").with("purpose", text)), badPurpose, ">"+text+"</textarea>", `value="10"`)
		testkit.WantNoText(t, page.Body, badAmount)
	}
	v.wantFilings(upvstest.Self(), 0)
	v.land(v.file(v.fill("1000000").with("purpose", strings.Repeat("ž\r\n", longestPurpose/2))), "€1000000")
}

func TestBadRequestsLoseNoDraft(t *testing.T) {
	v := newTown(t).visitor().logIn(upvstest.Self())
	v.save(v.fill("10"))
	f := v.fill("20")
	testkit.WantText(t, v.save(f.withFilingID("none")).Want(t, 404, "").Body, "no such page")
	v.save(f, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	v.save(f.with("purpose", strings.Repeat("x", 64<<10))).Want(t, 413, middleware.CodeTooLarge)
	v.see("/draft", `value="10"`)
	v.land(v.save(f), `value="20"`)
}

func TestLargeTotalStepsUp(t *testing.T) {
	w := newTown(t)
	v := w.visitor().logIn(upvstest.LowLevel())
	v.land(v.file(v.fill("1000")), "€1000")
	v.land(v.file(v.fill("1")), "has not been filed", "eID card", "/saml/login?level=4")
	v.wantFilings(upvstest.LowLevel(), 1)

	v.LogInAt(w.idp, w.url+"/saml/login?level=4", upvstest.Self())
	testkit.WantNoText(t, v.see("/draft", purpose), "eID card")
	v.file(v.fill("1"))
	v.wantFilings(upvstest.Self(), 2)
}

func TestTwoTabsKeepTheirApplicationsApart(t *testing.T) {
	v := newTown(t).visitor().logIn(upvstest.Self())
	first, second := v.fill("10"), v.fill("20")
	v.save(second)
	testkit.WantNoText(t, v.see(first.path, noDraft), `value="20"`)
	v.file(first)
	v.see(second.path, `value="20"`)
}
