package proc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev/testkit"
)

// One process, so that killing it leaves no worker behind.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr info;
events {}
http {
	access_log off;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	server {
		listen 127.0.0.1:%s;
		%s
	}
}
`

// StartNginx starts a real nginx on port, with directives in its one server
// block. Every limit that they do not set keeps its default.
func StartNginx(t testing.TB, port, directives string) (stop func()) {
	t.Helper()
	program := "nginx"
	if _, err := exec.LookPath(program); err != nil {
		// Debian's place for it is only on root's PATH.
		if _, err := os.Stat("/usr/sbin/nginx"); err == nil {
			program = "/usr/sbin/nginx"
		}
	}
	dir := t.TempDir()
	file := testkit.WriteFile(t, filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, port, directives))
	return Serve(t, Command(t, nil, program, "-p", dir, "-e", "stderr", "-c", file), port)
}
