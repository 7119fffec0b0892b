package route

import (
	"slices"
	"strings"
)

// A request passes one framework, so these apply in this order, and only the first repeats. An
// optional reading does not count if it merely falls to a wider route.
var frameworkConventions = [...]struct {
	name              string
	read              func(t *Table, path string) string
	optional, repeats bool
}{
	{name: "prefix cut", read: (*Table).withoutPrefix, optional: true, repeats: true},
	{name: "prefix added", read: (*Table).withPrefix, optional: true},
	{name: "front controller", read: (*Table).frontController},
	{name: "folder of an index file", read: (*Table).folderOfAnIndex, optional: true},
	{name: "format", read: (*Table).format},
}

// These come last. They could make countless paths of any request, so each is asked only for
// the one that would reach a given route. All their readings are optional.
var routeConventions = [...]struct {
	name string
	read func(p *Pattern, path string) string
}{
	{"index file", indexFile},
	{"script's extension", scriptExtension},
	{"final slash", finalSlash},
	{"capitals", capitals},
}

// withoutPrefix is the path of a service that is mounted at public_url's prefix. gunicorn
// cuts wherever that stands, and nginx does not ask for a slash after it.
func (t *Table) withoutPrefix(path string) string {
	if t.prefix == "" {
		return path
	}
	if i := indexFold(path, t.prefix); i >= 0 {
		return rooted(path[i+len(t.prefix):])
	}
	return path
}

// withPrefix is the path as the routes spell it, after a proxy in front has cut the prefix.
func (t *Table) withPrefix(path string) string {
	if !t.spellsPrefix {
		return path
	}
	return t.prefix + path
}

func rooted(path string) string {
	if strings.HasPrefix(path, "/") {
		return path
	}
	return "/" + path
}

// frontController is the index.php of Symfony and Laravel, which routes by what follows
// its name, with a slash between them or without.
func (*Table) frontController(path string) string {
	const name = "/index.php"
	if i := indexFold(path, name); i >= 0 && i+len(name) < len(path) {
		return path[:i] + rooted(path[i+len(name):])
	}
	return path
}

// indexFiles are what Tomcat, nginx, Apache and IIS run for a folder.
var indexFiles = []string{
	"index.php", "index.jsp", "index.xhtml", "index.html", "index.htm", "index.cgi", "default.aspx", "default.asp", "default.htm",
}

func isIndexFile(name string) bool {
	return slices.ContainsFunc(indexFiles, func(index string) bool { return strings.EqualFold(name, index) })
}

// folderOfAnIndex is the same page as its index file, in each of those servers.
func (*Table) folderOfAnIndex(path string) string {
	if name := strings.LastIndexByte(path, '/') + 1; isIndexFile(path[name:]) {
		return path[:name]
	}
	return path
}

// format is what follows the last dot to Rails, and to a route of Symfony that ends in {_format}.
func (*Table) format(path string) string {
	trimmed := strings.TrimSuffix(path, "/")
	if dot := strings.LastIndexByte(trimmed, '.'); dot > strings.LastIndexByte(trimmed, '/')+1 {
		return trimmed[:dot] + path[len(trimmed):]
	}
	return path
}

// indexFile is run for its folder, if the route names one.
func indexFile(p *Pattern, path string) string {
	if !p.endsInIndex {
		return path
	}
	folder, name := p.segments[:len(p.segments)-1], p.segments[len(p.segments)-1].spelled
	if rest, ok := resemble(folder, path); ok && len(rest) <= 1 {
		return strings.TrimSuffix(path, rest) + "/" + name
	}
	return path
}

// scriptExtension is added by Apache's MultiViews, and by nginx's try_files $uri.php.
func scriptExtension(p *Pattern, path string) string {
	if !p.endsInScript {
		return path
	}
	folder, name := p.segments[:len(p.segments)-1], p.segments[len(p.segments)-1].lenient
	if rest, ok := resemble(folder, path); ok && rest != "" && strings.EqualFold(rest[1:], name[:len(name)-len(".php")]) {
		return path + ".php"
	}
	return path
}

// finalSlash means nothing to Rails, Laravel and Express, and Tomcat runs /a/* for /a.
func finalSlash(p *Pattern, path string) string {
	trunk, folder := p.trunk()
	switch rest, ok := resemble(trunk, path); {
	case ok && folder && rest == "":
		return path + "/"
	case ok && !folder && rest == "/":
		return path[:len(path)-1]
	}
	return path
}

// capitals mean nothing to Express, ASP.NET and the file systems of Windows and macOS.
func capitals(p *Pattern, path string) string {
	rest, ok := resemble(p.segments, path)
	if !ok || p.subtree != (rest != "") || p.matches(path) {
		return path
	}
	var spelled strings.Builder
	for i, s := range p.segments {
		if spelled.WriteString("/" + s.spelled); s.wildcard != "" {
			spelled.WriteString(segmentAt(path, i))
		}
	}
	return spelled.String() + rest
}
