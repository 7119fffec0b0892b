package proc

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "github.com/lib/pq"              // the driver "postgres"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Postgres is a real server, which trusts every role that connects from loopback.
type Postgres struct {
	Port string
	URL  string // as the superuser postgres

	t    testing.TB
	dir  string
	main *os.Process
	stop func()
}

// StartPostgres starts an empty one with lines added to its configuration.
func StartPostgres(t testing.TB, lines ...string) *Postgres {
	p := newPostgres(t)
	Output(t, p.command("initdb", "--pgdata", "data", "--username", "postgres", "--auth", "trust", "--no-sync", "--no-locale", "--encoding", "UTF8"))
	// Tests kill processes and not the machine, so no deadline needs to wait for the disk.
	p.Configure(append([]string{"fsync = off", "listen_addresses = '127.0.0.1'", "unix_socket_directories = ''", "shared_memory_type = mmap", "dynamic_shared_memory_type = mmap"}, lines...)...)
	p.Start()
	return p
}

// StartStandby starts a standby that streams from p, and waits until p has it as a synchronous one.
func (p *Postgres) StartStandby() *Postgres {
	standby := newPostgres(p.t)
	Output(p.t, standby.command("pg_basebackup", "--pgdata", "data", "--dbname", p.URL, "--write-recovery-conf", "--no-sync", "--checkpoint", "fast"))
	standby.Start()
	p.Exec("ALTER SYSTEM SET synchronous_standby_names = '*'")
	p.Exec("SELECT pg_reload_conf()")
	Eventually(p.t, "the standby is synchronous", func() bool { return p.Count("pg_stat_replication WHERE sync_state = 'sync'") == 1 })
	return standby
}

func newPostgres(t testing.TB) *Postgres {
	p := &Postgres{t: t, Port: Port(t), dir: serverFolder(t)}
	p.URL = PostgresURL("postgres", p.Port)
	return p
}

// PostgresURL leads to the first of the servers that takes writes, if there are several.
func PostgresURL(role string, ports ...string) string {
	if len(ports) == 1 {
		return "postgres://" + role + "@127.0.0.1:" + ports[0] + "/postgres?sslmode=disable"
	}
	// lib/pq reads several hosts only in this form.
	return "postgres://" + role + "@/postgres?sslmode=disable&target_session_attrs=read-write&connect_timeout=1&host=127.0.0.1" +
		strings.Repeat(",127.0.0.1", len(ports)-1) + "&port=" + strings.Join(ports, ",")
}

// serverUser is nil unless we are root, as whom PostgreSQL and PgBouncer refuse to run.
func serverUser() *syscall.Credential {
	if os.Geteuid() != 0 {
		return nil
	}
	u := testkit.Must(user.Lookup("nobody"))
	id := func(text string) uint32 { return uint32(testkit.Must(strconv.ParseUint(text, 10, 32))) } //nolint:gosec // it has 32 bits
	return &syscall.Credential{Uid: id(u.Uid), Gid: id(u.Gid)}
}

func serverFolder(t testing.TB) string {
	dir := testkit.Must(os.MkdirTemp("", "upvsauth-postgres-")) //nolint:usetesting // the parent of t.TempDir is closed to other users
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	if u := serverUser(); u != nil {
		testkit.Must(0, os.Chown(dir, int(u.Uid), int(u.Gid)))
	}
	return dir
}

func (p *Postgres) command(name string, args ...string) *exec.Cmd {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name); found != nil { // Debian's place
		name = found[len(found)-1]
	}
	cmd := Command(p.t, nil, name, args...)
	cmd.Dir, cmd.SysProcAttr = p.dir, &syscall.SysProcAttr{Credential: serverUser()}
	return cmd
}

// Configure adds lines to the configuration, for the next start.
func (p *Postgres) Configure(lines ...string) {
	name := filepath.Join(p.dir, "data", "postgresql.conf")
	old := testkit.Must(os.ReadFile(name)) //nolint:gosec // our own folder
	testkit.WriteFile(p.t, name, fmt.Appendln(old, strings.Join(lines, "\n")))
}

// Start starts the server again on the same port and files, and waits until it answers.
func (p *Postgres) Start() {
	cmd := p.command("postgres", "-D", "data", "-p", p.Port)
	p.stop = Serve(p.t, cmd, p.Port)
	p.main = cmd.Process
	p.t.Cleanup(p.Kill)
	Eventually(p.t, "PostgreSQL answers", func() bool {
		return p.command("pg_isready", "-h", "127.0.0.1", "-p", p.Port, "-U", "postgres").Run() == nil
	})
}

// children are not in the server's process group, so /proc must name them.
func (p *Postgres) children() (pids []int) {
	for _, name := range testkit.Must(filepath.Glob("/proc/[0-9]*/status")) {
		if status, _ := os.ReadFile(name); strings.Contains(string(status), "\nPPid:\t"+strconv.Itoa(p.main.Pid)+"\n") { //nolint:gosec // from the glob
			pids = append(pids, testkit.Must(strconv.Atoi(strings.Split(name, "/")[2])))
		}
	}
	return pids
}

// signal stops the first process before it looks for the others, so that it starts no more.
func (p *Postgres) signal(signal syscall.Signal) (children []int) {
	if p.main.Signal(syscall.SIGSTOP) != nil {
		return nil
	}
	Eventually(p.t, "PostgreSQL has stopped", func() bool { return !running(p.main.Pid, "TZ") })
	children = p.children()
	for _, pid := range children {
		_ = syscall.Kill(pid, signal)
	}
	_ = p.main.Signal(signal)
	return children
}

// running reports whether a process exists, and is in none of the states.
func running(pid int, states string) bool {
	status, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	_, state, found := strings.Cut(string(status), "\nState:\t")
	return found && !strings.Contains(states, state[:1])
}

// Kill ends all of the server's processes with SIGKILL.
func (p *Postgres) Kill() {
	for _, pid := range p.signal(syscall.SIGKILL) {
		Eventually(p.t, "PostgreSQL has ended", func() bool { return !running(pid, "Z") })
	}
	p.stop()
}

// Freeze stops all of the server's processes until thaw. Their sockets stay open.
func (p *Postgres) Freeze() (thaw func()) {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

// Exec runs statements as the superuser.
func (p *Postgres) Exec(statements string) {
	p.t.Helper()
	db := testkit.Must(sql.Open("pgx", p.URL))
	defer func() { _ = db.Close() }()
	if _, err := db.ExecContext(p.t.Context(), statements); err != nil {
		p.t.Fatal(err)
	}
}

// Count returns the number of rows in what follows FROM.
func (p *Postgres) Count(from string) (count int) {
	p.t.Helper()
	db := testkit.Must(sql.Open("pgx", p.URL))
	defer func() { _ = db.Close() }()
	if err := db.QueryRowContext(p.t.Context(), "SELECT count(*) FROM "+from).Scan(&count); err != nil {
		p.t.Fatal(err)
	}
	return count
}

// StartPgBouncer returns the port of a PgBouncer in transaction mode, with three connections to p for each role.
func (p *Postgres) StartPgBouncer(roles ...string) (port string) {
	port = Port(p.t)
	write := func(name, text string) {
		testkit.Must(0, os.WriteFile(filepath.Join(p.dir, name), []byte(text), 0o644)) //nolint:gosec // another user runs it
	}
	write("roles.txt", `"`+strings.Join(roles, "\" \"\"\n\"")+"\" \"\"\n")
	write("pgbouncer.ini", fmt.Sprintf("[databases]\npostgres = host=127.0.0.1 port=%s\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\nunix_socket_dir =\n"+
		"auth_type = trust\nauth_file = roles.txt\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\nignore_startup_parameters = extra_float_digits\n", p.Port, port))
	Serve(p.t, p.command("pgbouncer", "pgbouncer.ini"), port)
	return port
}

// OpenDB returns a pool that is set up as the manual says. The driver is "pgx" or "postgres".
func OpenDB(t testing.TB, driver, url string) *sql.DB {
	db := testkit.Must(sql.Open(driver, url))
	db.SetMaxOpenConns(16)
	db.SetMaxIdleConns(16)
	t.Cleanup(func() { _ = db.Close() })
	return db
}
