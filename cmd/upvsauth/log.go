package main

import (
	"io"
	"log"
	"log/slog"
	"sync/atomic"

	"github.com/redis/go-redis/v9/logging"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/logqueue"
)

// gatewayLog is the gateway's operational log, which goes to standard error.
type gatewayLog struct {
	*slog.Logger
	lost  atomic.Uint64 // lines
	close func()
}

func openLog(out io.Writer, asJSON bool) *gatewayLog {
	l := &gatewayLog{}
	queue := logqueue.New(logqueue.Config{
		Out: out,
		Format: func(w io.Writer) slog.Handler {
			if asJSON {
				return slog.NewJSONHandler(w, nil)
			}
			return slog.NewTextHandler(w, nil)
		},
		Lost: func(lines int, _ error) { l.lost.Add(uint64(lines)) }, //nolint:gosec // a count
	})
	l.Logger = slog.New(queue)

	logging.Disable() // silence go-redis: we log a Redis failure ourselves, with its request

	// Send the standard logger through the queue too. net/http's client and other libraries use it,
	// some while they hold a lock, so it must not block.
	writer := log.Writer()
	flags := log.Flags()
	log.SetOutput(slog.NewLogLogger(queue, slog.LevelWarn).Writer())
	log.SetFlags(0)
	l.close = func() {
		log.SetOutput(writer)
		log.SetFlags(flags)
		_ = queue.Close() // there is no log left to report an error to
	}
	return l
}
