package route

import (
	"slices"
	"strings"
)

// frameworkConventions are what frameworks do to a path after the server. A request passes through
// only one framework, so each applies once, in this order, unless repeats is set. The reading from an
// optional convention does not count if it only falls back to a less specific route.
var frameworkConventions = [...]struct {
	name              string
	read              func(t *Table, path string) string
	optional, repeats bool
}{
	{name: "prefix cut", read: (*Table).withoutPrefix, optional: true, repeats: true},
	{name: "prefix added", read: (*Table).withPrefix, optional: true},
	{name: "front controller", read: (*Table).frontController},
	{name: "script as front controller", read: (*Table).scriptAsFrontController},
	{name: "folder of an index file", read: (*Table).folderOfAnIndex, optional: true},
	{name: "format", read: (*Table).format},
}

// routeConventions apply last. Each could turn any path into countless others, so it is given a
// route's pattern, and returns only the path that would match that pattern. All are optional.
// sparesNamed skips a path whose own route spells out its last segment, so that a public /app.min.js
// stays public beside a guarded /app.
var routeConventions = [...]struct {
	name        string
	read        func(p *Pattern, path string) string
	sparesNamed bool
}{
	{name: "format with dots", read: formatWithDots, sparesNamed: true},
	{name: "index file", read: indexFile},
	{name: "script's extension", read: scriptExtension},
	{name: "final slash", read: finalSlash},
	{name: "capitals", read: capitals},
}

// withoutPrefix strips public_url's path prefix, as happens for a service that is mounted there.
// gunicorn cuts at the prefix wherever it occurs in the path, and nginx does not require a slash after
// it.
func (t *Table) withoutPrefix(path string) string {
	if t.prefix == "" {
		return path
	}
	if i := indexFold(path, t.prefix); i >= 0 {
		return rooted(path[i+len(t.prefix):])
	}
	return path
}

// withPrefix restores the prefix that a proxy in front has stripped, if the routes are written with
// it.
func (t *Table) withPrefix(path string) string {
	if !t.routesHavePrefix {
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

// frontController removes /index.php from a path. Symfony and Laravel route by what follows it, with
// or without a slash in between.
func (*Table) frontController(path string) string {
	const name = "/index.php"
	if i := indexFold(path, name); i >= 0 && i+len(name) < len(path) {
		return path[:i] + rooted(path[i+len(name):])
	}
	return path
}

// scriptAsFrontController removes the first PHP script from a path, because a front controller may
// have any name, such as app.php.
func (*Table) scriptAsFrontController(path string) string {
	const extension = ".php"
	if i := indexFold(path, extension); i >= 0 && i+len(extension) < len(path) {
		return path[:strings.LastIndexByte(path[:i], '/')] + rooted(path[i+len(extension):])
	}
	return path
}

// indexFiles are what Tomcat, nginx, Apache and IIS run for a folder. The first is the default action
// of an ASP.NET Core controller.
var indexFiles = []string{
	"index", "index.php", "index.jsp", "index.xhtml", "index.html", "index.htm", "index.cgi", "default.aspx", "default.asp", "default.htm",
}

func isIndexFile(name string) bool {
	return slices.ContainsFunc(indexFiles, func(index string) bool { return strings.EqualFold(name, index) })
}

// folderOfAnIndex removes an index file's name, because those servers run the same page for the file
// and for its folder. ASP.NET Core ignores a slash after the name.
func (*Table) folderOfAnIndex(path string) string {
	trimmed := strings.TrimSuffix(path, "/")
	if name := strings.LastIndexByte(trimmed, '/') + 1; isIndexFile(trimmed[name:]) {
		return path[:name]
	}
	return path
}

// format removes the last segment's extension. Rails takes that as the response format, and so does a
// Symfony route that ends in {_format}.
func (*Table) format(path string) string {
	trimmed := strings.TrimSuffix(path, "/")
	if dot := strings.LastIndexByte(trimmed, '.'); dot > strings.LastIndexByte(trimmed, '/')+1 {
		return trimmed[:dot] + path[len(trimmed):]
	}
	return path
}

// formatWithDots cuts the last segment at the dot that follows p's last name. Symfony, Laravel, Express
// and FastAPI let a format hold dots, so they run /report.{format} for /report.json.x.
func formatWithDots(p *Pattern, path string) string {
	segments, _ := p.withoutFinalSlash()
	trimmed := strings.TrimSuffix(path, "/")
	if len(segments) == 0 || segments[len(segments)-1].wildcard != "" {
		return path
	}
	dots := strings.Count(segments[len(segments)-1].lenient, ".") // those that belong to the name
	for i := strings.LastIndexByte(trimmed, '/') + 1; i < len(trimmed) && dots >= 0; i++ {
		if trimmed[i] != '.' {
			continue
		}
		if rest, ok := matchPrefixFold(segments, trimmed[:i]); ok && rest == "" {
			return trimmed[:i] + path[len(trimmed):]
		}
		dots--
	}
	return path
}

// indexFile appends an index file's name to a folder's path, if p names that file.
func indexFile(p *Pattern, path string) string {
	if !p.endsInIndex {
		return path
	}
	folder := p.segments[:len(p.segments)-1]
	name := p.segments[len(p.segments)-1].canonical
	if rest, ok := matchPrefixFold(folder, path); ok && len(rest) <= 1 {
		return strings.TrimSuffix(path, rest) + "/" + name
	}
	return path
}

// scriptExtension appends .php if p names that script, as Apache's MultiViews and nginx's try_files
// $uri.php do.
func scriptExtension(p *Pattern, path string) string {
	if !p.endsInScript {
		return path
	}
	folder := p.segments[:len(p.segments)-1]
	name := p.segments[len(p.segments)-1].lenient
	if rest, ok := matchPrefixFold(folder, path); ok && rest != "" && strings.EqualFold(rest[1:], name[:len(name)-len(".php")]) {
		return path + ".php"
	}
	return path
}

// finalSlash adds or removes a trailing slash to match p. Rails, Laravel and Express ignore that
// slash, and Tomcat runs the mapping /a/* for /a.
func finalSlash(p *Pattern, path string) string {
	segments, folder := p.withoutFinalSlash()
	switch rest, ok := matchPrefixFold(segments, path); {
	case ok && folder && rest == "":
		return path + "/"
	case ok && !folder && rest == "/":
		return path[:len(path)-1]
	}
	return path
}

// capitals changes the path's letter case to that of p. Express, ASP.NET and the file systems of
// Windows and macOS are case-insensitive.
func capitals(p *Pattern, path string) string {
	rest, ok := matchPrefixFold(p.segments, path)
	if !ok || p.subtree != (rest != "") || p.matches(path) {
		return path
	}
	var canonical strings.Builder
	for i, s := range p.segments {
		canonical.WriteString("/" + s.canonical)
		if s.wildcard != "" {
			canonical.WriteString(segmentAt(path, i))
		}
	}
	return canonical.String() + rest
}
