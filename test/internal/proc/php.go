package proc

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const fpmConfig = `[global]
error_log = /dev/stderr
[www]
listen = 127.0.0.1:%s
pm = static
pm.max_children = 2
clear_env = no
catch_workers_output = yes
php_admin_value[upload_max_filesize] = 8M
`

// StartPHPFPM starts a real PHP-FPM, and returns the port on which it speaks FastCGI. It runs
// the script that a request names in SCRIPT_FILENAME, with env added to its environment.
func StartPHPFPM(t testing.TB, env ...string) (port string) {
	t.Helper()
	name := "php-fpm"
	if _, err := exec.LookPath(name); err != nil {
		if versions, _ := filepath.Glob("/usr/sbin/php-fpm*"); len(versions) > 0 { // Debian's has the version in its name
			name = versions[len(versions)-1]
		}
	}
	port = Port(t)
	file := testkit.WriteFile(t, filepath.Join(t.TempDir(), "php-fpm.conf"), fmt.Appendf(nil, fpmConfig, port))
	cmd := Command(t, env, name, "--nodaemonize", "--force-stderr", "--allow-to-run-as-root", "--fpm-config", file)
	Serve(t, cmd, port)
	t.Cleanup(func() { // A master that is killed leaves its workers behind.
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	})
	return port
}
