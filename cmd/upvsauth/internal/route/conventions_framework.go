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
	{name: "folder of an index file", read: (*Table).folderOfAnIndex, optional: true},
	{name: "format", read: (*Table).format},
}

// routeConventions apply last. Each could turn any path into countless others, so it is given a
// route's pattern, and returns only the path that would match that pattern. All are optional.
var routeConventions = [...]struct {
	name string
	read func(p *Pattern, path string) string
}{
	{"index file", indexFile},
	{"script's extension", scriptExtension},
	{"final slash", finalSlash},
	{"capitals", capitals},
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

// indexFiles are what Tomcat, nginx, Apache and IIS run for a folder.
var indexFiles = []string{
	"index.php", "index.jsp", "index.xhtml", "index.html", "index.htm", "index.cgi", "default.aspx", "default.asp", "default.htm",
}

func isIndexFile(name string) bool {
	return slices.ContainsFunc(indexFiles, func(index string) bool { return strings.EqualFold(name, index) })
}

// folderOfAnIndex removes an index file's name, because those servers run the same page for the file
// and for its folder.
func (*Table) folderOfAnIndex(path string) string {
	if name := strings.LastIndexByte(path, '/') + 1; isIndexFile(path[name:]) {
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
