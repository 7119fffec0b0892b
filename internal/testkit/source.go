package testkit

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// Source is parsed Go code, for the tests that compare the manual with what no API lists.
type Source struct {
	t     testing.TB
	files []*ast.File
}

// ParseSource parses the files that match patterns, which begin at the repository's root. It leaves
// out tests.
func ParseSource(t testing.TB, patterns ...string) Source {
	t.Helper()
	source := Source{t: t}
	for _, pattern := range patterns {
		before := len(source.files)
		for _, path := range Must(filepath.Glob(InRepository(pattern))) {
			if !strings.HasSuffix(path, "_test.go") {
				source.files = append(source.files, Must(parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)))
			}
		}
		if len(source.files) == before {
			t.Fatalf("no file matches %s", pattern)
		}
	}
	return source
}

func nodes[N ast.Node](s Source) (found []N) {
	for _, file := range s.files {
		for node := range ast.Preorder(file) {
			if wanted, ok := node.(N); ok {
				found = append(found, wanted)
			}
		}
	}
	return found
}

// Strings returns the values of all string literals.
func (s Source) Strings() (values []string) {
	for _, literal := range nodes[*ast.BasicLit](s) {
		if literal.Kind == token.STRING {
			values = append(values, Must(strconv.Unquote(literal.Value)))
		}
	}
	return values
}

// Functions returns the names of the exported functions whose first result is written as result.
// With a receiver such as "*Auth", it returns that type's methods.
func (s Source) Functions(receiver, result string) (names []string) {
	firstType := func(list *ast.FieldList) string {
		if list.NumFields() == 0 {
			return ""
		}
		return types.ExprString(list.List[0].Type)
	}
	for _, function := range nodes[*ast.FuncDecl](s) {
		if function.Name.IsExported() && firstType(function.Recv) == receiver && firstType(function.Type.Results) == result {
			names = append(names, function.Name.Name)
		}
	}
	return names
}

// Constants returns the constants that are declared with a type, by name. Their values must be literals,
// and strings lose their quotes.
func (s Source) Constants(typeName string) map[string]string {
	values := map[string]string{}
	for _, spec := range nodes[*ast.ValueSpec](s) {
		if len(spec.Values) == 1 && spec.Type != nil && types.ExprString(spec.Type) == typeName {
			values[spec.Names[0].Name] = strings.Trim(types.ExprString(spec.Values[0]), `"`)
		}
	}
	return values
}

// Number returns a constant that is made of numbers and of the units of package time.
func (s Source) Number(name string) int64 {
	s.t.Helper()
	inNanoseconds := strings.NewReplacer("time.Millisecond", "1e6", "time.Second", "1e9", "time.Minute", "60e9", "time.Hour", "3600e9")
	for _, spec := range nodes[*ast.ValueSpec](s) {
		if len(spec.Values) == 1 && spec.Names[0].Name == name {
			result := Must(types.Eval(token.NewFileSet(), nil, token.NoPos, inNanoseconds.Replace(types.ExprString(spec.Values[0]))))
			number, _ := constant.Int64Val(constant.ToInt(result.Value))
			return number
		}
	}
	s.t.Fatalf("there is no constant %s", name)
	return 0
}
