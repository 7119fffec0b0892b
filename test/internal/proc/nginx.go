package proc

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// One process, so that killing it leaves no worker behind.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr info;
events { worker_connections 4096; }
http {
	access_log off;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	%s
}
`

// StartNginx starts a real nginx on port, with directives in its one server
// block. Every limit that they do not set keeps its default.
func StartNginx(t testing.TB, port, directives string) (stop func()) {
	t.Helper()
	return StartNginxWith(t, port, "server { listen 127.0.0.1:"+port+"; "+directives+" }")
}

// StartNginxWith takes all of the http block, which must listen on port.
func StartNginxWith(t testing.TB, port, block string) (stop func()) {
	t.Helper()
	dir := t.TempDir()
	file := testkit.WriteFile(t, filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, block))
	return Serve(t, Command(t, nil, "nginx", "-p", dir, "-e", "stderr", "-c", file), port)
}
