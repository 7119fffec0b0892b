package methodfield_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

const (
	form   = "application/x-www-form-urlencoded"
	parts  = "multipart/form-data; boundary=b"
	inJSON = "application/json"
)

// requestOf takes a content type, and further headers after |.
func requestOf(kind string, body io.Reader) *http.Request {
	lines := strings.Split(kind, "|")
	r := &http.Request{Method: http.MethodPost, ContentLength: -1, Header: http.Header{"Content-Type": lines[:1:1]}, Body: io.NopCloser(body)}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	return r
}

var errRefused = errors.New("refused")

// search refuses one method, and returns the methods found and the bytes passed on.
func search(kind string, body io.Reader, refused string) (found []string, passed string, err error) {
	r := requestOf(kind, body)
	if !methodfield.MayHold(r) {
		return nil, string(testkit.Must(io.ReadAll(body))), nil
	}
	searched, err := methodfield.Search(r, nil, false, func(method string) error {
		if found = append(found, method); method == refused {
			return errRefused
		}
		return nil
	})
	if err != nil {
		return found, "", err
	}
	all, err := io.ReadAll(searched)
	return found, string(all), err
}

func part(head, value string) string { return "--b\r\n" + head + "\r\n\r\n" + value + "\r\n" }

func named(name, value string) string {
	return part("Content-Disposition: form-data; name="+name, value)
}

const end = "--b--\r\n"

// bodies has, for each result, pairs of a type and a body.
var bodies = map[string][][2]string{
	"DELETE": {
		{form, "_method=delete"}, {form, "a=1&_method=delete&b=2"}, {form, "a=1;%5Fmeth%6fd=%64elete"}, {form, ".method=delete"}, {form, "a&+ _method=delete"},
		{form, "_method%00a=delete"}, {form, "[_method]=delete"}, {form, "_method[0]=delete"}, {form, "\uFEFF_method=delete"}, {form, "_METHOD=delete"},
		{"", "_method=delete"}, {"Application/X-WWW-Form-Urlencoded, text/plain; charset=UTF-8", "_method=delete"}, {"text/plain|Connection: Content-Type", "_method=delete"},
		{parts, named(`"_method"`, "delete") + end}, {parts, named(`a`, "1") + named(`.method`, "delete")},
		{parts, "a" + named("_method", "delete") + end}, {`multipart/mixed; charset=utf-8; Boundary="b"`, named(`"[_method]"`, "delete") + end},
		{parts, part("Content-Type: text/plain; charset=utf-8\r\ncontent-disposition: form-data; name=_method\r\nContent-Length: 6", "delete") + end},
		{inJSON, `{"_method":"delete"}`}, {"application/vnd.api+json", `{"a":["\"}",{"b":"\\"}], "\u005fmethod" : "\u0064elete"}`},
	},
	"": {
		{form, "payment_method=delete&_methods=delete&method=delete&a=_method=delete&_method="}, {"text/plain", "_method=delete"}, {"application/x-ndjson", `{"_method":"delete"}`},
		{parts, named(`"payment_method"`, "delete") + named(`"a"; filename="_method.pdf"; filename*=utf-8''a`, "name=_method\r\n\r\ndelete\r\n--a") + end},
		{`multipart/related; type="application/xop+xml"; boundary="b"; start="<a>"`, part("Content-ID: <a>", "<_method/>") + end},
		{parts, named(`"a"; filename="Methodology; v2.pdf"`, "a") + named("payment_method\r\nContent-ID: <a@b>", "delete") + end},
		{parts, named(`"a\"b"; filename="a;b"`, "_method") + end}, {inJSON, `{"a":{"_method":"delete"},"b":"_method","_method":null,"c":"delete"}`}, {inJSON, `["_method","delete"]`},
	},
	methodfield.Any: {
		{form, "_method=delete\x00"}, {form, "_method%00;=delete"}, {form, "_method[0]a;=delete"}, {form, "_method=po%C5%BFt"}, {form, "_method=" + strings.Repeat("a", 100)}, {form + "|Content-Encoding: gzip", "a"},
		{inJSON + "; charset=UTF-16", "a"}, {inJSON, `{"_method":["delete"]}`}, {inJSON, `{"_method":"` + strings.Repeat("a", 500) + `"}`}, {inJSON + "|Content-Type: " + form, "a"},
		{"multipart/form-data", "_method=delete"}, {"multipart/form-data; xboundary=a; boundary=b", "a"}, {parts + "; boundary=a", "a"}, {`multipart/form-data; boundary="a,b"`, "a"},
		{"multipart/form-data; BOUNDARY=boundary=b", "a"},
		{parts, named(`a; name=_method`, "delete")}, {parts, named(`"_m\ethod"`, "delete")}, {parts, named(`'_method'`, "delete")}, {parts, named("_met\r\nhod", "delete")},
		{parts, named(`a; filename="; name=_method;"`, "delete")}, {parts, end + named("_method", "delete") + end}, {parts, part("Content-ID: _method", "delete")}, {parts, named("a; name*0=_me; name*1=thod", "delete")},
		{parts, named(`"=?utf-8?B?X21ldGhvZA==?="`, "delete")}, {parts, named("_method\r\nContent-Transfer-Encoding: base64", "ZGVsZXRl")},
		{parts, "--b\nContent-Disposition: form-data; name=_method\n\ndelete\n--b--"}, {parts, "--b\r\n" + named("a", "1")}, {parts, named(strings.Repeat("a", 17_000), "1")},
		{parts, "--b\r\n\r\nContent-Disposition: form-data; name=_method\r\nA: b\r\n\r\ndelete\r\n" + end},
	},
}

func TestEveryFieldIsFoundInPiecesOfAnySize(t *testing.T) {
	for want, cases := range bodies {
		for _, c := range cases {
			for _, pieces := range []func(io.Reader) io.Reader{iotest.DataErrReader, iotest.HalfReader, iotest.OneByteReader} {
				found, passed, err := search(c[0], pieces(strings.NewReader(c[1])), "")
				if strings.Join(found, " ") != want || passed != c[1] || err != nil {
					t.Errorf("%.200q gives %q, %v, and %d bytes; want %s", c, found, err, len(passed), want)
				}
				if want == "" {
					continue
				}
				if _, passed, err = search(c[0], pieces(strings.NewReader(c[1])), want); !errors.Is(err, errRefused) || strings.Contains(passed, "elete") {
					t.Errorf("%.200q is refused with %v after %.200q", c, err, passed)
				}
			}
		}
	}
}

func TestAWholeBodyIsSearchedInflated(t *testing.T) {
	for _, c := range []struct {
		coding, text, want string
		whole              bool
	}{
		{"gzip", "a=1", "", true}, {"gzip", "_method=delete", "DELETE", true}, {"gzip", "a=1", methodfield.Any, false},
		{"br", "a=1", methodfield.Any, true}, {"gzip", strings.Repeat("a", 9<<20), methodfield.Any, true},
	} {
		var packed bytes.Buffer
		packer := testkit.Must(gzip.NewWriterLevel(&packed, gzip.BestSpeed))
		_, _ = io.WriteString(packer, c.text)
		_ = packer.Close()
		found := ""
		body := testkit.Must(methodfield.Search(requestOf(form+"|Content-Encoding: "+c.coding, http.NoBody), packed.Bytes(), c.whole, func(method string) error {
			found += method
			return nil
		}))
		if passed := testkit.Must(io.ReadAll(body)); found != c.want || !bytes.Equal(passed, packed.Bytes()) {
			t.Errorf("%s of %.20s gives %q, and %d bytes", c.coding, c.text, found, len(passed))
		}
	}
}

func TestAQueryIsAForm(t *testing.T) {
	if got := methodfield.InQuery("_method%00;=a&_method=put&a=b&%2Emethod=delete"); !slices.Equal(got, []string{methodfield.Any, "PUT", "DELETE"}) {
		t.Error(got)
	}
}

type repeated byte

func (c repeated) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(c)
	}
	return len(p), nil
}

func TestSearchingTakesConstantMemory(t *testing.T) {
	const size = 4 << 20
	for _, c := range [][3]string{
		{form, "a=", "&_method=delete"}, {form, "", "&_method=delete"}, {inJSON, `{"a":"`, `","_method":"delete"}`}, {inJSON, `{"`, `":1,"_method":"delete"}`},
		{parts, named("a", ""), "\r\n" + named("_method", "delete") + end},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		body := io.MultiReader(strings.NewReader(c[1]), io.LimitReader(repeated('['), size), strings.NewReader(c[2]))
		searched := testkit.Must(methodfield.Search(requestOf(c[0], body), nil, false, func(string) error { return errRefused }))
		passed, err := io.Copy(io.Discard, searched)
		if runtime.ReadMemStats(&after); !errors.Is(err, errRefused) || passed < size || after.TotalAlloc-before.TotalAlloc > size/16 {
			t.Errorf("%q passes %d bytes with %v, and allocates %d", c, passed, err, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

// Whatever the standard library's parsers take for the field, we report.
func FuzzNoFieldIsMissed(f *testing.F) {
	for _, cases := range bodies {
		for _, c := range cases {
			f.Add(c[1])
		}
	}
	f.Fuzz(func(t *testing.T, body string) {
		fields, _ := url.ParseQuery(body)
		values := map[string][]string{form: fields["_method"], inJSON: nil}
		if parsed, err := multipart.NewReader(bytes.NewBufferString(body), "b").ReadForm(1 << 20); err == nil {
			values[parts] = parsed.Value["_method"]
		}
		var members map[string]json.RawMessage
		if value := ""; json.Unmarshal([]byte(body), &members) == nil && json.Unmarshal(members["_method"], &value) == nil {
			values[inJSON] = []string{value}
		}
		for kind, wanted := range values {
			found, passed, err := search(kind, iotest.HalfReader(strings.NewReader(body)), "")
			if passed != body || err != nil {
				t.Fatalf("%s: %q is passed on as %q, with %v", kind, body, passed, err)
			}
			for _, want := range wanted {
				if want != "" && !slices.Contains(found, strings.ToUpper(want)) && !slices.Contains(found, methodfield.Any) {
					t.Fatalf("%s: %q names %q, and we find %q", kind, body, want, found)
				}
			}
		}
	})
}
