package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestGatewayOffersYourOwnPersonas(t *testing.T) {
	t.Chdir(t.TempDir())
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = r.Header.Write(w) }))
	defer service.Close()
	public := "http://127.0.0.1:" + testkit.Port(t)
	tool(t, 0, "", "init", "--public-url", public, "--upstream", service.URL)
	testkit.WriteFile(t, "gateway.yaml", bytes.ReplaceAll([]byte(read("gateway.yaml")), []byte("127.0.0.1:9090"), []byte("127.0.0.1:0")))
	const actor = `"actor": {"id": "0f0f0f0f-0000-4000-8000-000000000001", "name": "Anna"}`
	testkit.WriteFile(t, "people.json", []byte(`[{"name": "mayor", `+actor+`, "level": 4}]`))
	testkit.WriteFile(t, "faulty.json", []byte(`[{"name": "mayor", `+actor+`}]`))

	testkit.WantText(t, tool(t, 2, "", "gateway", "--personas", "people.json"), "--personas needs --test-idp")
	testkit.WantText(t, tool(t, 2, "", "gateway", "--test-idp", "--personas", "faulty.json"), "--personas: persona 1 needs a level")

	ctx, stop := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	done := make(chan int, 1)
	go func() {
		done <- run(ctx, []string{"gateway", "--test-idp", "--test-idp-port", testkit.Port(t), "--personas", "people.json"}, nil, io.Discard, writer)
		_ = writer.Close()
	}()
	defer func() { stop(); <-done }()
	log := bufio.NewReader(reader)
	line, _ := log.ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, log) }()
	testkit.WantText(t, line, "the gateway runs")

	b := testkit.NewBrowser(t)
	picker := b.Follow(b.Get(public))
	testkit.WantNoText(t, picker.Body, "Jana")
	testkit.WantText(t, b.Follow(b.Pick(picker, "mayor")).Want(t, 200, "").Body, "Upvs-Actor-Name: Anna")
}
