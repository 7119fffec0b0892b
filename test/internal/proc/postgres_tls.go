package proc

import (
	"os"
	"path/filepath"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// UseTLS restarts the server with copies of a pair's files, since it wants to own its key.
func (p *Postgres) UseTLS(key, certificate string) {
	for name, source := range map[string]string{"server.key": key, "server.crt": certificate} {
		name = filepath.Join(p.dir, "data", name)
		testkit.WriteFile(p.t, name, testkit.Must(os.ReadFile(source))) //nolint:gosec // the test's own file
		if u := serverUser(); u != nil {
			testkit.Must(0, os.Chown(name, int(u.Uid), int(u.Gid)))
		}
	}
	p.Configure("ssl = on")
	p.Kill()
	p.Start()
}
