package main

import (
	"io"
	"log"
	"log/slog"
	"sync/atomic"

	"github.com/redis/go-redis/v9/logging"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/logqueue"
)

// operatorsLog is the gateway's standard error.
type operatorsLog struct {
	*slog.Logger
	lost  atomic.Uint64 // lines
	close func()
}

func openLog(out io.Writer, asJSON bool) *operatorsLog {
	l := &operatorsLog{}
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

	logging.Disable() // an outage of Redis is logged once, with its request

	// net/http's client and other libraries use the standard logger, some while they hold a lock.
	writer, flags := log.Writer(), log.Flags()
	log.SetOutput(slog.NewLogLogger(queue, slog.LevelWarn).Writer())
	log.SetFlags(0)
	l.close = func() {
		log.SetOutput(writer)
		log.SetFlags(flags)
		_ = queue.Close() // there is nowhere left to tell
	}
	return l
}
