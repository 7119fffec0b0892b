// Command upvsauth is the gateway. It also makes keys and metadata, explains tokens
// and SAML messages, rehearses the acceptance test, and runs a test identity provider.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const usage = `upvsauth helps to connect a service to ÚPVS (slovensko.sk).

Usage: upvsauth COMMAND [flags]

  init       write keys, a configuration and metadata for the gateway
  gateway    guard a service in any language
  keys       make the signing and encryption key pairs
  metadata   write the service's metadata, to register
  rehearse   try a login and both logouts, and record them for NASES
  inspect    explain a JWT, a SAML message, metadata or a HAR file
  idp        run a test identity provider on loopback
  version    print the version

"upvsauth COMMAND --help" lists a command's flags.

Exit codes: 0 done; 1 a check found a fault or a difference, or a rehearsal did
not pass; 2 bad usage or input.
`

// passwordVariable keeps a key's password out of the process list.
const passwordVariable = "UPVSAUTH_PASSWORD" //nolint:gosec // the name, not a password

// errFound makes a command exit with status 1. It is not printed, because the report has the details.
var errFound = errors.New("faults were found")

// invocation is one run of a command.
type invocation struct {
	args   []string
	in     io.Reader
	out    io.Writer
	errOut io.Writer // for a log
}

func main() { os.Exit(run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }

func run(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	if len(args) == 0 {
		_, _ = io.WriteString(errOut, usage)
		return 2
	}
	if args[0] == "help" && len(args) > 1 {
		args = []string{args[1], "--help"}
	}
	call := invocation{args[1:], in, out, errOut}
	var err error
	switch args[0] {
	case "init":
		err = call.init()
	case "gateway":
		err = call.gateway(ctx)
	case "version", "--version":
		err = call.version()
	case "keys":
		err = call.keys()
	case "metadata":
		err = call.metadata()
	case "inspect":
		err = call.inspect()
	case "rehearse":
		ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		err = call.rehearse(ctx)
	case "idp":
		ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		err = call.idp(ctx)
	case "help", "-h", "-help", "--help":
		_, err = io.WriteString(out, usage)
	default:
		err = errors.New(`unknown command; "upvsauth help" lists them`)
	}
	switch {
	case err == nil || errors.Is(err, flag.ErrHelp):
		return 0
	case errors.Is(err, errFound):
		return 1
	}
	_, _ = fmt.Fprintln(errOut, "upvsauth:", err)
	return 2
}

// parse parses the flags, which may come before or after the positional arguments. It returns those
// arguments, and fails if there are more than maxArgs.
func (call invocation) parse(flags *flag.FlagSet, help string, maxArgs int) (args []string, err error) {
	flags.SetOutput(io.Discard)
	for rest := call.args; ; rest = flags.Args()[1:] {
		err = flags.Parse(rest)
		if err != nil || flags.NArg() == 0 {
			break
		}
		args = append(args, flags.Arg(0))
	}
	if errors.Is(err, flag.ErrHelp) {
		_, _ = fmt.Fprintf(call.out, "Usage: upvsauth %s %s\n\nFlags:\n", flags.Name(), help)
		flags.VisitAll(func(f *flag.Flag) {
			value, text := flag.UnquoteUsage(f)
			if f.DefValue != "" && f.DefValue != "false" {
				text += " (default " + f.DefValue + ")"
			}
			_, _ = fmt.Fprintf(call.out, "  %-30s %s\n", "--"+f.Name+" "+value, text)
		})
		return nil, err
	}
	if err == nil && len(args) > maxArgs {
		err = errors.New("too many arguments")
	}
	if err != nil {
		return nil, fmt.Errorf(`%w; see "upvsauth %s --help"`, err, flags.Name())
	}
	return args, nil
}

func writeJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
