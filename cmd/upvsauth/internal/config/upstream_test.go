package config_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestUpstreamMayBeASocket(t *testing.T) {
	dir := folder(t)
	with := func(upstream string) string { return strings.Replace(valid, "http://127.0.0.1:3000", upstream, 1) }
	for text, want := range map[string]string{"unix:/run/a.sock": "/run/a.sock", "unix:///run/a.sock": "/run/a.sock", "unix:a.sock": filepath.Join(dir, "a.sock")} {
		if got := testkit.Must(load(t, dir, with(text))).UpstreamSocket; got != want {
			t.Errorf("%s is %s", text, got)
		}
	}
	for text, fault := range map[string]string{
		`"unix:"`: "such as unix:/run/app.sock", "http://unix:/run/a.sock": "such as unix:/run/app.sock", "unix:/" + strings.Repeat("a", 107): "has 108 bytes",
	} {
		_, err := load(t, dir, with(text))
		testkit.WantError(t, err, "5: upstream", fault)
	}
}

func TestGRPCNeedsAnUpstream(t *testing.T) {
	dir := folder(t)
	testkit.Must(load(t, dir, valid+"grpc: true\n"))
	_, err := load(t, dir, strings.Replace(valid, "upstream:", "#", 1)+"grpc: true\n")
	testkit.WantError(t, err, "grpc needs upstream")
}
