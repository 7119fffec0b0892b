package warn

import (
	"cmp"
	"context"
	"log/slog"
	"time"
)

// Limit is a fixed limit of the whole process. Each has its row in docs/reference/limits.md.
type Limit struct {
	Warning string
	limiter Limiter
}

// Reached counts a request that has met the limit, and logs the warning if one is due. A logger from
// [WithLogger] comes before logger, which may be nil.
func (l *Limit) Reached(ctx context.Context, logger *slog.Logger, now time.Time) {
	if count, due := l.limiter.Add(now); due {
		carried, _ := ctx.Value(loggerKey{}).(*slog.Logger)
		cmp.Or(carried, logger, slog.Default()).WarnContext(ctx, l.Warning, "requests", count,
			"remedy", "If this is a flood, limit connections for each client at your proxy. If these are real people, add an instance; see docs/reference/limits.md")
	}
}

// Limited is the error of a request that was refused at a limit.
type Limited interface {
	error
	Limit() *Limit
}

type loggerKey struct{}

// WithLogger returns a context whose warnings go to logger. The gateway needs it, because it writes
// its own refusals through a middleware.Auth that logs nothing.
func WithLogger(ctx context.Context, logger *slog.Logger) context.Context {
	return context.WithValue(ctx, loggerKey{}, logger)
}
