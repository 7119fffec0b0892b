package middleware

import (
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/probe"
)

// Layers implements [probe.Guarded].
func (g *guarded) Layers() ([]probe.Layer, http.Handler) {
	layers := make([]probe.Layer, len(g.checks))
	for i, c := range g.checks {
		layers[i] = c.layer()
	}
	return layers, g.next
}

func (c check) layer() probe.Layer {
	if c.ways == nil {
		return probe.Layer{Name: c.name, SaysWhom: slices.Contains([]string{"ForbidDelegation", "AllowDelegation", "RequireRole"}, c.name)}
	}
	var ways []string
	allSay := true
	for _, way := range c.ways {
		var names []string
		says := false
		for _, inner := range way.checks {
			layer := inner.layer()
			names, says = append(names, layer.Name), says || layer.SaysWhom
		}
		ways, allSay = append(ways, strings.Join(names, " and ")), allSay && says
	}
	return probe.Layer{Name: c.name + "(" + strings.Join(ways, ", ") + ")", SaysWhom: allSay}
}
