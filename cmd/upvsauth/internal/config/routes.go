package config

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/middleware"
)

type guard = func(http.Handler) http.Handler

func (f *File) readRoutes(list value) {
	f.Table = route.NewTable(f.PublicURL.EscapedPath())
	lines := map[*route.Route]int{}
	for _, item := range list.items() {
		item.read(func(s *section) {
			match := s.get("match").required()
			r := &route.Route{}
			if text := match.text(); text != "" {
				var err error
				r.Pattern, err = route.Parse(text)
				if err != nil {
					match.fault("%v", err)
				}
			}
			f.readPolicy(s, r, match.faulty())
			if match.faulty() {
				return
			}
			conflicts := f.Table.Add(r)
			slices.SortFunc(conflicts, func(a, b *route.Route) int { return cmp.Compare(lines[a], lines[b]) })
			for _, earlier := range conflicts {
				match.fault("matches requests that the route on line %d matches too, and neither is more specific", lines[earlier])
			}
			f.Routes = append(f.Routes, r)
			lines[r] = match.line
		})
	}
}

// Warnings lists what the configuration does that its author may not expect.
func (f *File) Warnings() []string {
	warnings := append(f.orderWarnings(), f.Table.ClosedPublicRoutes()...)
	if f.forwardAuthOnly {
		for _, crossing := range f.Table.FieldCrossings() {
			warnings = append(warnings, crossing+" if the service reads a _method field, because forward-auth sees no body; leave the method out of the patterns")
		}
	}
	if f.Tokens.Proofs != nil && f.Postgres != nil && f.Redis == nil {
		warnings = append(warnings, "postgres does not keep DPoP proofs, so each instance remembers only its own, and a proof can be used once at each; add redis if you run several")
	}
	return append(warnings, f.Postgres.Warnings()...)
}

func (f *File) readPolicy(s *section, r *route.Route, badPattern bool) {
	access := s.get("access")
	r.Access = map[string]route.Access{
		"public": route.Public, "optional": route.Optional, "required": route.Required, "": route.Required,
	}[access.choice("public", "optional", "required")]
	r.Credentials = f.credentials(s.get("credentials"), r.Access)
	activity := s.get("activity")
	r.Passive = activity.given() && !activity.flag()
	switch {
	case activity.given() && r.Access == route.Public:
		activity.fault("has no effect on a public route")
	case activity.given() && f.SAML == nil:
		activity.fault("is about sessions, which need saml")
	}
	// Guards that can trigger a step-up login come last, so that nobody logs in again only to be
	// refused by another guard, such as one that needs a different subject.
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
			g := route.Guard{Text: kind.key + ": " + outline(v.node, 0), Wrap: kind.build(v), StepsUp: kind.key == "min_level" || kind.key == "max_age"}
			if g.Wrap == nil {
				continue
			}
			switch kind.key {
			case "subject":
				g.Wildcard = v.text()
			case "subject_from":
				g.ReadsBody = !v.peek().get("header").given()
			}
			r.Guards = append(r.Guards, g)
			if !v.faulty() {
				r.Conditions = append(r.Conditions, conditions(kind.key, v)...)
			}
		}
	}
}

func (f *File) credentials(v value, access route.Access) (kinds route.Credentials) {
	if v.given() && access == route.Public {
		v.fault("has no effect on a public route")
	}
	for _, item := range v.items() {
		switch item.choice("session", "token") {
		case "session":
			kinds |= route.Session
			if f.configuredCredentials()&route.Session == 0 {
				item.fault("is session, which needs saml")
			}
		case "token":
			kinds |= route.Token
			if f.configuredCredentials()&route.Token == 0 {
				item.fault("is token, which needs bearer")
			}
		}
	}
	return cmp.Or(kinds, route.AnyCredential)
}

// configuredCredentials returns the kinds of credential that the gateway takes on any route.
func (f *File) configuredCredentials() (kinds route.Credentials) {
	if f.SAML != nil {
		kinds |= route.Session
	}
	if f.Tokens.JWT != nil || len(f.Tokens.Introspection) > 0 {
		kinds |= route.Token
	}
	return kinds
}

var plainText = regexp.MustCompile(`^[\w.-]+$`)

// outline writes a guard's value on one line. Guards are compared by this text, so different values
// must give different texts.
func outline(node *yaml.Node, depth int) string {
	const deepest = 4 // an alias may lead back to itself
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Kind == yaml.ScalarNode && plainText.MatchString(node.Value) {
		return node.Value
	} else if node.Kind == yaml.ScalarNode || depth == deepest {
		return strconv.Quote(node.Value)
	}
	var text strings.Builder
	for i, child := range node.Content {
		if i%2 == 1 && node.Kind == yaml.MappingNode {
			text.WriteString(": ")
		} else if i > 0 {
			text.WriteString(", ")
		}
		if text.Len() < maxFile {
			text.WriteString(outline(child, depth+1))
		}
	}
	if node.Kind == yaml.MappingNode {
		return "{" + text.String() + "}"
	}
	return "[" + text.String() + "]"
}

func delegationGuard(v value) guard {
	if !v.is(yaml.SequenceNode) {
		switch word := v.scalar(); {
		case word == "self":
			return middleware.ForbidDelegation()
		case word != "any" && !v.faulty():
			v.fault("must be self, any, or a list of codes such as [0, 1]; statutory is [0]")
		}
		return nil
	}
	var codes []int
	for _, code := range v.items() {
		if !code.is(yaml.ScalarNode) || code.node.Value != "self" { // every list allows self anyway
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
		header, query, form, member := s.get("header"), s.get("query"), s.get("form"), s.get("json")
		switch {
		case len(s.values) != 1:
			v.fault("must have one of header, query, form and json")
		case header.given():
			g = middleware.RequireSubjectFrom(route.Header(header.text()))
		case query.given():
			g = middleware.RequireSubjectFrom(route.Query(query.text()))
		case form.given():
			g = middleware.RequireSubjectFrom(route.FormField(form.text()))
		case member.given():
			g = middleware.RequireSubjectFrom(route.JSONMember(member.text()))
		}
		for _, inBody := range []value{form, member} {
			if inBody.given() && f.forwardAuthOnly {
				inBody.fault("needs upstream, because forward-auth sees no body; use query")
			}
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

func wantedAttributes(v value) map[string][]string {
	wanted := map[string][]string{}
	v.namedEntries(func(name string, values value) {
		wanted[name] = nil
		for _, item := range values.textItems() {
			wanted[name] = append(wanted[name], item.scalar()) // not text(), because an attribute's value may be "true"
		}
	})
	return wanted
}

// attributeGuard is the gateway's substitute for a custom middleware.Require rule: each attribute must
// have one of the listed values.
func attributeGuard(v value) guard {
	wanted := wantedAttributes(v)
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
