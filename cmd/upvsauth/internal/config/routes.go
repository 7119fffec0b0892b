package config

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/middleware"
)

type guard = func(http.Handler) http.Handler

func (f *File) readRoutes(list value) {
	var lines []int
	for _, item := range list.items() {
		item.read(func(s *section) {
			match := s.get("match").required()
			r := &route.Route{}
			if text := match.text(); text != "" {
				var err error
				if r.Pattern, err = route.Parse(text); err != nil {
					match.fault("%v", err)
				}
			}
			f.readPolicy(s, r, match.faulty())
			if match.faulty() {
				return
			}
			for i, earlier := range f.Routes {
				if r.Conflicts(&earlier.Pattern) {
					match.fault("matches requests that the route on line %d matches too, and neither is more specific", lines[i])
				}
			}
			f.Routes, lines = append(f.Routes, r), append(lines, match.line)
		})
	}
}

func (f *File) readPolicy(s *section, r *route.Route, badPattern bool) {
	access := s.get("access")
	r.Access = cmp.Or(route.Access(access.choice("public", "optional", "required")), route.Required)
	// The guards that a switch can mend come first, to spare a step-up in vain.
	for _, kind := range []struct {
		key   string
		build func(value) guard
	}{
		{"delegation", delegationGuard},
		{"subject", func(v value) guard { return subjectGuard(v, r, badPattern) }},
		{"subject_from", f.subjectFromGuard},
		{"subject_type", subjectTypeGuard},
		{"roles", func(v value) guard { return grantGuard(v, middleware.RequireRole) }},
		{"scopes", scopeGuard},
		{"attributes", attributeGuard},
		{"min_level", func(v value) guard { return middleware.RequireMinACR(max(v.level(), claims.Level1)) }},
		{"max_age", maxAgeGuard},
	} {
		switch v := s.get(kind.key); {
		case !v.given() && kind.key == "delegation" && r.Access != route.Public && !v.faulty() && !access.faulty():
			v.fault("is missing: say whom the route admits, with self, any, or a list of codes such as [0, 1]")
		case !v.given():
		case r.Access == route.Public:
			v.fault("has no effect on a public route")
		default:
			if g := kind.build(v); g != nil {
				r.Guards = append(r.Guards, g)
			}
			if kind.key == "subject" { // its place counts, and not its name
				r.Policy += fmt.Sprint("subject:", r.WildcardAt(v.text()))
			} else {
				r.Policy += kind.key + ":" + outline(v.node, 0)
			}
		}
	}
	r.Policy += string(r.Access)
}

// outline spells a guard's value out, without its style and its comments.
func outline(node *yaml.Node, depth int) string {
	const deepest = 4 // an alias may lead back to itself
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	text := fmt.Sprintf("(%q", node.Value)
	for _, child := range node.Content {
		if depth < deepest && len(text) < maxFile {
			text += outline(child, depth+1)
		}
	}
	return text + ")"
}

func delegationGuard(v value) guard {
	switch {
	case v.is(yaml.ScalarNode) && v.node.Value == "any":
		return nil
	case v.is(yaml.ScalarNode) && v.node.Value == "self":
		return middleware.ForbidDelegation()
	case !v.is(yaml.SequenceNode):
		v.fault("must be self, any, or a list of codes such as [0, 1]; statutory is [0]")
		return nil
	}
	var codes []int
	for _, code := range v.items() {
		if !code.is(yaml.ScalarNode) || code.node.Value != "self" { // which every list admits
			codes = append(codes, code.number(0, unbounded))
		}
	}
	return middleware.AllowDelegation(codes...)
}

func subjectGuard(v value, r *route.Route, badPattern bool) guard {
	name := v.text()
	if r.WildcardAt(name) >= 0 {
		return middleware.RequireSubject(name)
	}
	if name != "" && !badPattern {
		v.fault("must be the name of a wildcard in match, such as id for /subjects/{id}/")
	}
	return nil
}

func (f *File) subjectFromGuard(v value) (g guard) {
	if !v.is(yaml.MappingNode) {
		v.fault("must say where the subject is, such as {form: subject}")
		return nil
	}
	v.read(func(s *section) {
		header, query, form := s.get("header"), s.get("query"), s.get("form")
		switch {
		case len(s.values) != 1:
			v.fault("must have one of header, query and form")
		case header.given():
			g = middleware.RequireSubjectFrom(route.Header(header.text()))
		case query.given():
			g = middleware.RequireSubjectFrom(route.Query(query.text()))
		case form.given() && f.forwardAuthOnly:
			form.fault("needs upstream, because forward-auth sees no body; use query")
		case form.given():
			g = middleware.RequireSubjectFrom(route.FormField(form.text()))
		}
	})
	return g
}

func subjectTypeGuard(v value) guard {
	known := map[string]claims.IdentityType{}
	for _, t := range []claims.IdentityType{claims.NaturalPerson, claims.LegalPerson, claims.TechnicalAccount, claims.PublicAuthority} {
		known[t.String()] = t
	}
	var types []claims.IdentityType
	for _, item := range v.items() {
		types = append(types, known[item.choice(slices.Sorted(maps.Keys(known))...)])
	}
	if v.faulty() {
		return nil
	}
	return middleware.RequireSubjectType(types...)
}

func grantGuard(v value, require func(...string) guard) guard {
	grants := v.texts()
	if v.faulty() {
		return nil
	}
	return require(grants...)
}

func scopeGuard(v value) guard {
	return grantGuard(v, func(scopes ...string) guard {
		if strings.ContainsFunc(strings.Join(scopes, ""), func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
			v.fault("must be a list of scopes in visible ASCII, such as [read, write]")
			return nil
		}
		return middleware.RequireScope(scopes...)
	})
}

func maxAgeGuard(v value) guard {
	if age := v.duration(); age != 0 {
		return middleware.RequireRecentLogin(age)
	}
	return nil
}

// attributeGuard stands for a rule of the user's own: each attribute must have one of
// the listed values.
func attributeGuard(v value) guard {
	wanted := map[string][]string{}
	v.entries(func(name string, values value) { wanted[name] = values.texts() })
	if len(wanted) == 0 && !v.faulty() {
		v.fault("is empty; fill it, or remove it")
	}
	return middleware.Require(func(_ *http.Request, p claims.Principal) error {
		for name, allowed := range wanted {
			if !slices.ContainsFunc(p.Attribute(name), func(value string) bool { return slices.Contains(allowed, value) }) {
				return fmt.Errorf("the attribute %s has none of the listed values", name)
			}
		}
		return nil
	})
}
