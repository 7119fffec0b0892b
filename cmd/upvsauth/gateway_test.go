package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestFirstMinute(t *testing.T) {
	t.Chdir(t.TempDir())
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = r.Header.Write(w)
	}))
	defer service.Close()
	public, idpPort := "http://127.0.0.1:"+testkit.Port(t), testkit.Port(t)
	testkit.WantText(t, tool(t, 2, "", "gateway"), `"upvsauth init" writes one`)
	testkit.WantText(t, tool(t, 2, "", "init", "--public-url", "http://app.example.sk"), "--public-url must be https")
	testkit.WantText(t, tool(t, 2, "", "init", "--upstream", "127.0.0.1:3000"), "--upstream must be")
	testkit.WantText(t, tool(t, 0, "", "init", "--public-url", public, "--upstream", service.URL), "--test-idp")
	testkit.WantText(t, tool(t, 2, "", "init"), "gateway.yaml exists", "nothing was written")
	if tool(t, 0, "", "metadata", "--config", "gateway.yaml") != read("sp.xml") {
		t.Error("the file gives other metadata than init wrote")
	}
	testkit.WantText(t, tool(t, 2, "", "gateway", "--check"), "gateway.yaml:16: saml.idp_metadata cannot be read", "add --test-idp")

	// What the comments offer works too, but for the files and the server that it names.
	text := strings.NewReplacer("127.0.0.1:9090", "127.0.0.1:0", "# - {", "- {", "# keep_", "keep_", "# attributes", "attributes", "# default_", "default_",
		"# bearer", "bearer", "#   issuers", "  issuers", "#     - {url", "    - {url").Replace(read("gateway.yaml"))
	testkit.WriteFile(t, "gateway.yaml", []byte(text))
	testkit.WantText(t, tool(t, 0, "", "gateway", "--check", "--test-idp"), "no fault. Routes: 6")

	ctx, stop := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	done := make(chan int, 1)
	go func() {
		done <- run(ctx, []string{"gateway", "--test-idp", "--test-idp-port", idpPort}, nil, io.Discard, writer)
		_ = writer.Close()
	}()
	testkit.WantText(t, testkit.Must(bufio.NewReader(reader).ReadString('\n')), "the gateway runs")
	go func() { _, _ = io.Copy(io.Discard, reader) }()
	testkit.WantText(t, tool(t, 2, "", "gateway", "--test-idp", "--test-idp-port", testkit.Port(t)), "listen is in use")

	b, idp := testkit.NewBrowser(t), "http://localhost:"+idpPort
	testkit.WantText(t, b.Follow(b.Pick(b.Follow(b.Get(public)), "statutory")).Want(t, 200, "").Body, "Upvs-Delegation: statutory", "Upvs-Token: ey")
	token := strings.Split(b.Post(idp+"/token", map[string][]string{"persona": {"self"}, "audience": {"my-api"}}).Body, `"`)[3]
	testkit.WantText(t, b.Get(public, "Authorization", "Bearer "+token).Body, "Upvs-Source: jwt")
	if b.Get(public+"/saml/metadata").Body != read("sp.xml") {
		t.Error("the gateway serves other metadata than init wrote")
	}
	if stop(); <-done != 0 {
		t.Error("the gateway does not stop cleanly")
	}
}

func TestTestIdPIsForLoopbackOnly(t *testing.T) {
	t.Chdir(t.TempDir())
	tool(t, 0, "", "init", "--public-url", "https://app.example.sk", "--upstream", "http://app.invalid")
	testkit.Must(0, os.WriteFile("gateway.yaml", []byte(strings.NewReplacer("127.0.0.1:8080", ":8080", "127.0.0.1:9090", "0.0.0.0:9090").Replace(read("gateway.yaml"))), 0o600))
	faults := tool(t, 2, "", "gateway", "--test-idp", "--check")
	for _, key := range []string{": public_url", ": listen", ": upstream", ": internal_listen"} {
		testkit.WantText(t, faults, key+" must be on loopback under --test-idp")
	}
}

func TestVersion(t *testing.T) { testkit.WantText(t, tool(t, 0, "", "version"), "upvsauth (", " go1.") }
