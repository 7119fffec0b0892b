package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/gateway"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const gatewayHelp = `[--config gateway.yaml] [flags]
       upvsauth gateway --explain METHOD TARGET ["Header: value"...]

Guards a service in any language, as a reverse proxy or as forward-auth for nginx,
Caddy and Traefik. "upvsauth init" writes a configuration to start from.
SIGHUP reloads it. SIGTERM fails /servingz, serves for five more seconds, lets open
requests finish, and then stops. Ctrl-C skips the five seconds.

--check exits with 2 if the file has a fault, and with 1 if the dates of a
certificate would stop every login. After 1 the gateway still starts and reloads.`

func (call invocation) gateway(ctx context.Context) error {
	flags := flag.NewFlagSet("gateway", flag.ContinueOnError)
	name := flags.String("config", "gateway.yaml", "the configuration's `file`")
	check := flags.Bool("check", false, "name every fault in the file and its certificates, and exit; it contacts no one")
	testing := flags.Bool("test-idp", false, "use the built-in test identity provider, on loopback only")
	port := flags.Int("test-idp-port", 8081, "the test identity provider's `port`")
	personas := flags.String("personas", "", "with --test-idp, a JSON `file` of the people to offer; see \"upvsauth idp --print-personas\"")
	reloadResult := flags.String("reload-result", "", "after each reload, write \"reloaded\" or the cause of its refusal to this `file`")
	explain := flags.Bool("explain", false, "show how METHOD TARGET is read and guarded, and exit; it contacts no one")
	request, err := call.parse(flags, gatewayHelp, maxExplained)
	if err != nil {
		return err
	}
	if !*explain && len(request) > 0 {
		return errors.New(`too many arguments; see "upvsauth gateway --help"`)
	}
	if *personas != "" && !*testing {
		return errors.New("--personas needs --test-idp")
	}
	defer tuneGC()()
	var idp *upvstest.IdP
	if *testing {
		idp, err = newTestIdP(*port, *personas)
		if err != nil {
			return err
		}
	}
	load := func() (*config.File, error) { return loadGateway(*name, idp) }
	file, err := load()
	if err != nil {
		return err
	}
	if *explain {
		return call.explain(file, request)
	}
	if *check {
		return call.check(*name, file, time.Now())
	}
	if idp != nil {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(*port))
		if err != nil {
			return fmt.Errorf("port %d is in use or not allowed (%w); choose another with --test-idp-port", *port, err)
		}
		server := &http.Server{Handler: idp, ReadHeaderTimeout: 10 * time.Second}
		go func() { _ = server.Serve(listener) }()
		defer func() { _ = server.Close() }()
	}
	logger := openLog(call.errOut, file.JSONLog)
	defer logger.close()
	return call.serveGateway(ctx, load, logger, idp, *reloadResult)
}

// newTestIdP returns the IdP of --test-idp. It offers the people in personasFile, or the ready ones
// if that is empty.
func newTestIdP(port int, personasFile string) (*upvstest.IdP, error) {
	settings := upvstest.Config{URL: "http://localhost:" + strconv.Itoa(port), KeepSession: true}
	if err := load("--personas", personasFile, &settings.Personas, readPersonas); err != nil {
		return nil, err
	}
	return upvstest.NewIdP(settings)
}

// loadGateway loads the gateway's configuration, and advises someone who has no metadata of the IdP yet.
func loadGateway(name string, idp *upvstest.IdP) (*config.File, error) {
	file, err := loadFile(config.Load, name, idp)
	if idp == nil && err != nil && strings.Contains(err.Error(), "saml.idp_metadata cannot be read") {
		return nil, fmt.Errorf("%w\nSave the identity provider's metadata there. To try a file whose public_url is on loopback, add --test-idp instead", err)
	}
	return file, err
}

// loadFile loads a configuration with load, and registers the service with the test IdP if there is one.
func loadFile(load func(string, *config.TestIdP) (*config.File, error), name string, idp *upvstest.IdP) (*config.File, error) {
	var test *config.TestIdP
	if idp != nil {
		test = &config.TestIdP{URL: idp.URL(), Metadata: idp.Metadata()}
	}
	file, err := load(name, test)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf(`%w; "upvsauth init" writes one`, err)
	}
	if err != nil || idp == nil || file.SAML == nil {
		return file, err
	}
	metadata, err := websso.Metadata(*file.SAML)
	if err != nil {
		return nil, err
	}
	return file, idp.Register(metadata)
}

func (call invocation) serveGateway(ctx context.Context, load func() (*config.File, error), logger *gatewayLog, idp *upvstest.IdP, reloadResult string) error {
	// Reloads and stops have separate channels, so that pending reloads cannot cause a stop signal to
	// be dropped.
	reloads := make(chan os.Signal, 1)
	stops := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	signal.Ignore(syscall.SIGPIPE) // a reader of the logs that exits must not end the gateway
	defer signal.Stop(reloads)
	defer signal.Stop(stops)

	// The start and the reloads can wait for a server or a file, so they run beside this goroutine, which
	// waits for a stop.
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	started := make(chan error, 1)
	var server *gateway.Server
	go func() {
		var err error
		server, err = gateway.Start(running, gateway.Options{Load: load, Logger: logger.Logger, LostLines: logger.lost.Load, Stdout: call.out})
		started <- err
	}()
	select {
	case err := <-started:
		if err != nil {
			return err
		}
	case <-stops:
		logger.Info("upvsauth: stopped during the start")
		return nil
	}
	file := server.File()
	logger.Info("upvsauth: the gateway runs", "public_url", file.PublicURL.String(), "listen", file.Listen, "internal_listen", file.InternalListen)
	logWarnings(logger, file)
	if idp != nil {
		logger.Warn("upvsauth: the test identity provider logs anyone in as anyone", "url", idp.URL())
	}
	go func() {
		for {
			select {
			case <-reloads:
				reload(running, server, logger, reloadResult)
			case <-running.Done():
				return
			}
		}
	}()

	var stoppedBy os.Signal
	var err error
	select {
	case err = <-server.Failed:
	case stoppedBy = <-stops:
	case <-ctx.Done():
	}
	stop(errors.New("the gateway is shutting down"))

	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), server.File().DrainTimeout)
	defer cancel()
	go func() {
		select {
		case <-stops:
			cancel()
		case <-drain.Done():
		}
	}()
	if stoppedBy == syscall.SIGTERM { // after Ctrl-C there is no load balancer to wait for
		logger.Info("upvsauth: serving until balancers have noticed the stop", "drain_delay", server.File().DrainDelay.String())
		server.Drain(drain)
	}
	logger.Info("upvsauth: waiting for open requests; a second signal stops at once")
	logger.Info("upvsauth: stopped", "drained", server.Shutdown(drain))
	return err
}

// reload reloads the configuration, and tells the log how it went. It also tells resultFile, unless that
// is empty. A signal has no answer, so the systemd unit reads that file.
func reload(ctx context.Context, server *gateway.Server, logger *gatewayLog, resultFile string) {
	result := "reloaded\n"
	if err := server.Reload(ctx); err != nil {
		result = fmt.Sprintf("the reload failed, so nothing has changed: %v\n", err)
		logger.Error("upvsauth: the reload failed, so nothing has changed", "cause", err)
	} else {
		logger.Info("upvsauth: reloaded")
		logWarnings(logger, server.File())
	}
	if resultFile == "" {
		return
	}
	if err := os.WriteFile(resultFile, []byte(result), 0o600); err != nil {
		logger.Error("upvsauth: --reload-result cannot be written", "cause", err)
	}
}

func logWarnings(logger *gatewayLog, file *config.File) {
	for _, warning := range file.Warnings() {
		logger.Warn("upvsauth: " + warning)
	}
}
