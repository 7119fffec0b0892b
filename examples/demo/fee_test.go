package main

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const confirmation = "has been filed"

// visitor is a browser that is logged in to the demo.
type visitor struct {
	*testkit.Browser
	t   *testing.T
	url string
}

// startTown starts the demo, and returns a function that logs a persona in to it.
func startTown(t *testing.T) func(upvstest.Persona) visitor {
	mux, clock := http.NewServeMux(), new(clock)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), ServiceMetadataURLs: []string{server.URL + "/saml/metadata"}, Now: clock.now})
	mux.Handle("/", testkit.Must(newService(server.URL, idp, clock)))
	return func(persona upvstest.Persona) visitor {
		v := visitor{testkit.NewBrowser(t), t, server.URL}
		v.LogInAt(idp, server.URL+"/me", persona)
		return v
	}
}

func (v visitor) openForm() string {
	return v.Follow(v.Get(v.url+"/fee")).Want(v.t, 200, "").URL.String()
}

func (v visitor) send(target, address string, attachmentSize int) testkit.Page {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	testkit.Must(0, form.WriteField("address", address))
	testkit.Must(0, form.WriteField("bins", "2"))
	testkit.Must(testkit.Must(form.CreateFormFile("attachment", "lease.pdf")).Write(make([]byte, attachmentSize)))
	testkit.Must(0, form.Close())
	request := testkit.Must(http.NewRequestWithContext(v.t.Context(), http.MethodPost, target, &body))
	return v.Do(request, "Content-Type", form.FormDataContentType(), "Accept", "text/html", "Accept-Language", "en")
}

func (v visitor) wantListed(address string, want int) {
	v.t.Helper()
	if got := strings.Count(v.Get(v.url).Body, address); got != want {
		v.t.Errorf("%s is listed %d times, want %d", address, got, want)
	}
}

func TestFormSentManyTimesAtOnceIsFiledOnce(t *testing.T) {
	v := startTown(t)(upvstest.Self())
	form := v.openForm()
	var clicks sync.WaitGroup
	for range 8 {
		clicks.Go(func() { v.send(form, "Žltá 7", 1) })
	}
	clicks.Wait()
	v.wantListed("Žltá 7", 1)
	testkit.WantText(t, v.Follow(v.send(form, "Modrá 1", 1).Want(t, 303, "")).Body, confirmation, "Žltá 7")
	testkit.WantText(t, v.Follow(v.send(v.openForm(), "Modrá 1", 1)).Body, confirmation, "Modrá 1")
}

func TestFilingsBelongToTheirSubject(t *testing.T) {
	logIn := startTown(t)
	director, herself := logIn(upvstest.Statutory()), logIn(upvstest.Self())
	form := director.openForm()
	herself.send(form, "Žltá 7", 1).Want(t, 403, middleware.CodeSubjectMismatch)
	receipt := director.send(form, "Žltá 7", 1).Want(t, 303, "").Next().URL
	for i := range 101 {
		herself.send(herself.openForm(), "Modrá "+strconv.Itoa(i), 1).Want(t, 303, "")
	}
	director.wantListed("Žltá 7", 1)
	herself.wantListed("Žltá 7", 0)
	herself.wantListed("Modrá", 101)
	testkit.WantText(t, director.Get(receipt).Body, confirmation)
	herself.Get(receipt).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestFormWithAFaultCanBeSentAgain(t *testing.T) {
	v := startTown(t)(upvstest.Self())
	form := v.openForm()
	testkit.WantText(t, v.send(form, " ", 1).Want(t, 422, "").Body, "Enter an address")
	v.send(form, "Žltá 7", maxUpload).Want(t, 413, middleware.CodeTooLarge)
	v.send(form, "Žltá 7", maxUpload-1000).Want(t, 303, "")
	v.wantListed("Žltá 7", 1)
}

func TestPages(t *testing.T) {
	v := startTown(t)(upvstest.Statutory())
	t.Run("no link for the language leaves a form", func(t *testing.T) {
		testkit.WantText(t, v.Get(v.url).Body, "/language/sk")
		testkit.WantNoText(t, v.Get(v.openForm()).Body, "/language/")
	})
	t.Run("the delegation is in Slovak", func(t *testing.T) {
		testkit.WantText(t, v.Get(v.url+"/guards", "Accept-Language", "sk").Body, "Zastupovanie: zo zákona")
	})
	t.Run("an unknown path has a way on", func(t *testing.T) {
		for _, path := range []string{"/nothing", "/subjects/" + upvstest.Statutory().Subject.ID.String() + "/fee/1"} {
			testkit.WantText(t, v.Get(v.url+path).Want(t, 404, "").Body, "There is no such page", `href="/"`)
		}
	})
	t.Run("a reload does not move the clock again", func(t *testing.T) {
		moved := v.Post(v.url+"/clock", url.Values{"minutes": {"1"}}).Want(t, 303, "")
		testkit.WantText(t, v.Follow(moved).Body, "The clock has moved")
	})
}
