package claims

import (
	"fmt"
	"log/slog"
)

// Format prints the UUIDs, the delegation and the level, under every verb.
func (p Principal) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "actor=%s subject=%s delegation=%s level=%s", p.Actor.ID, p.Subject.ID, p.Delegation, p.Level)
}

// LogValue logs the UUIDs, the delegation and the level.
func (p Principal) LogValue() slog.Value {
	return slog.GroupValue(
		slog.Any("actor", p.Actor),
		slog.Any("subject", p.Subject),
		slog.String("delegation", p.Delegation.String()),
		slog.String("level", p.Level.String()),
	)
}

// Format prints the UUID, under every verb.
func (i Identity) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, i.ID.String()) }

// LogValue logs the UUID.
func (i Identity) LogValue() slog.Value { return slog.StringValue(i.ID.String()) }
