package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/sso/site"
)

// maxExplained limits the arguments of --explain: a method, a target and plenty of headers.
const maxExplained = 20

// explain prints a request's readings (the methods and paths that servers could route it by), and the
// guards that it would have to pass.
func (call invocation) explain(file *config.File, args []string) error {
	r, err := requestOf(args)
	if err != nil {
		return err
	}
	out := tabwriter.NewWriter(call.out, 0, 0, 2, ' ', 0)
	line := func(format string, values ...any) { _, _ = fmt.Fprintf(out, format+"\n", values...) }
	if c := file.SAML; c != nil && new(site.New(c.BaseURL, site.Paths(c.Paths), func(string, ...any) {})).Endpoint(r) != "" {
		line("This is one of the gateway's SAML endpoints, which no route guards.")
		return out.Flush()
	}
	readings, err := file.Table.Read(nil, r)
	if err != nil {
		line("Everyone gets 400 ambiguous_request, because %v.", err)
		return out.Flush()
	}
	line("Readings:")
	closed := false
	for _, reading := range readings {
		found := "no route"
		if reading.Route != nil {
			found = "route " + reading.Route.Text
		}
		if !reading.Counts {
			found += ", which does not count"
		}
		closed = closed || reading.Counts && reading.Route == nil
		line("  %s %s\t%s\t%s", printable(reading.Method), printable(reading.Path), reading.How(), found)
	}
	if closed {
		line("\nEveryone gets 404 not_found, because a reading has no route.")
		return out.Flush()
	}

	policy := route.PolicyOf(readings)
	line("\nGuards:\n  access: %s\troute %s", policy.Access, policy.Strictest.Route.Text)
	if policy.Credentials != route.AnyCredential {
		line("  credentials: %s\t", policy.Credentials)
	}
	if passive := route.PassiveRoute(readings); passive != nil {
		line("  activity: false\troute %s", passive.Text)
	}
	for _, check := range policy.Checks {
		if check.Wildcard != "" {
			check.Text += " (" + printable(check.Subject) + ")"
		}
		line("  %s\troute %s", check.Text, check.Reading.Route.Text)
	}
	if widens, _ := file.Table.Widens(r, readings, methodfield.Any); widens && strings.EqualFold(r.Method, http.MethodPost) {
		line("\nA _method field in the body could lead to other guards. To see them, add it to the query.")
	}
	return out.Flush()
}

func requestOf(args []string) (*http.Request, error) {
	if len(args) == 1 { // "METHOD TARGET" in one argument, as copied from a log
		args = strings.Fields(args[0])
	}
	if len(args) < 2 || args[0] == "" {
		return nil, errors.New(`--explain needs a method and a target, as in: upvsauth gateway --explain POST /consent`)
	}
	r := &http.Request{Method: args[0], RequestURI: route.TargetOf(args[1]), Header: http.Header{}}
	var err error
	r.URL, err = url.ParseRequestURI(r.RequestURI)
	if err != nil {
		return nil, errors.New("--explain needs a path that begins with a slash, or a URL, with no control character and no % but in an escape")
	}
	for _, header := range args[2:] {
		name, value, ok := strings.Cut(header, ":")
		if !ok {
			return nil, errors.New(`after the target, --explain takes only headers, as in "X-HTTP-Method-Override: PUT"`)
		}
		r.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	return r, nil
}

// printable escapes control characters, so that a request cannot send commands to the terminal.
func printable(text string) string {
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}
