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

// layer describes c for package chitest. RequireAny counts as saying whom it admits only if each
// of its alternatives has a guard that does.
func (c check) layer() glue.Layer {
	if c.alternatives == nil {
		return glue.Layer{Name: c.name, SaysWhom: slices.Contains([]string{"ForbidDelegation", "AllowDelegation", "RequireRole"}, c.name)}
	}
	var descriptions []string
	allSayWhom := true
	for _, alternative := range c.alternatives {
		var names []string
		saysWhom := false
		for _, inner := range alternative.checks {
			layer := inner.layer()
			names = append(names, layer.Name)
			saysWhom = saysWhom || layer.SaysWhom
		}
		descriptions = append(descriptions, strings.Join(names, " and "))
		allSayWhom = allSayWhom && saysWhom
	}
	return glue.Layer{Name: c.name + "(" + strings.Join(descriptions, ", ") + ")", SaysWhom: allSayWhom}
}
