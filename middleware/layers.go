package middleware

import (
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Layers implements [glue.Guarded].
func (g *guarded) Layers() ([]glue.Layer, http.Handler) {
	layers := make([]glue.Layer, len(g.checks))
	for i, c := range g.checks {
		layers[i] = c.layer()
	}
	return layers, g.next
}

func (c check) layer() glue.Layer {
	if c.ways == nil {
		return glue.Layer{Name: c.name, SaysWhom: slices.Contains([]string{"ForbidDelegation", "AllowDelegation", "RequireRole"}, c.name)}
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
	return glue.Layer{Name: c.name + "(" + strings.Join(ways, ", ") + ")", SaysWhom: allSay}
}
