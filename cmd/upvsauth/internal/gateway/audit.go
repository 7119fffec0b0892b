package gateway

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/logqueue"
	"github.com/upvsauth/upvsauth/middleware"
)

// openAudit sets up the audit log. Each reload opens the file again, which completes a log rotation.
func (g *gateway) openAudit() error {
	out := g.stdout
	switch name := g.file.AuditLog; name {
	case "off":
		return nil
	case "stdout":
	default:
		flags := os.O_WRONLY | os.O_APPEND | os.O_CREATE
		// At startup, opening a named pipe waits for its reader. A reload must not wait, or it would
		// block the shutdown.
		if g.current.Load() != nil {
			flags |= syscall.O_NONBLOCK
		}
		file, err := os.OpenFile(name, flags, 0o600) //nolint:gosec // the operator names the file
		if err != nil {
			return fmt.Errorf("audit_log: %w", err)
		}
		out = file
		g.onClose(func() { _ = file.Close() })
	}
	var failing atomic.Bool // so that an outage is logged once
	queue := logqueue.New(logqueue.Config{
		Out: out, Format: func(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, nil) },
		Lost: func(lines int, cause error) {
			g.metrics.auditFailures.Add(lines)
			if errors.Is(cause, logqueue.ErrClosed) {
				g.logger.Error("upvsauth: the audit log has lost its last lines", "lines", lines, "cause", cause)
			} else if !failing.Swap(true) {
				g.logger.Error("upvsauth: the audit log cannot be written", "cause", cause)
			}
		},
		Resumed: func(lines int) {
			failing.Store(false)
			g.logger.Warn("upvsauth: the audit log is written again", "lost_lines", lines)
		},
	})
	g.audit = queue
	g.onClose(func() { _ = queue.Close() })
	return nil
}

// record counts a decision and writes it to the audit log. The line has the route's pattern and not
// the URL, because a path or a query can hold personal data.
func (g *gateway) record(r *http.Request, d middleware.Decision) {
	g.metrics.countDecision(decisionLabels{d.Check, d.Outcome, d.Code})
	g.metrics.countRateLimited(d.Cause)
	if g.audit == nil {
		return
	}
	line := slog.NewRecord(g.now(), slog.LevelInfo, "decision", 0)
	line.AddAttrs(slog.String("check", d.Check), slog.String("outcome", string(d.Outcome)),
		slog.String("method", r.Method[:min(len(r.Method), 16)]), slog.String("route", r.Pattern))
	if d.Outcome == middleware.Refused {
		line.AddAttrs(slog.String("code", string(d.Code)), slog.Any("cause", d.Cause))
		line.AddAttrs(readingAttrs(r.Context())...)
	}
	if d.Actor != uuid.Nil {
		line.AddAttrs(slog.String("source", string(d.Source)), slog.String("actor", d.Actor.String()), slog.String("subject", d.Subject.String()),
			slog.String("delegation", d.Delegation.Kind.String()), slog.Int("delegation_code", d.Delegation.Code), slog.Int("qaa_level", int(d.Level)))
	}
	_ = requestIDLogHandler{g.audit}.Handle(r.Context(), line) // the queue reports lost lines itself
}
