package main

import (
	"cmp"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
)

// release is set by make dist. The go command records the version of other builds.
var release string

func (call invocation) version() error {
	if _, err := call.parse(flag.NewFlagSet("version", flag.ContinueOnError), "\n\nPrints the version.", 0); err != nil {
		return err
	}
	recorded := "(unknown)"
	if build, ok := debug.ReadBuildInfo(); ok {
		recorded = cmp.Or(build.Main.Version, recorded)
	}
	_, err := fmt.Fprintf(call.out, "upvsauth %s %s %s/%s\n", cmp.Or(release, recorded), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
