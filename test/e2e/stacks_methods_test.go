package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
)

const (
	urlencodedType = "Content-Type: application/x-www-form-urlencoded"
	multipartType  = "Content-Type: multipart/form-data; boundary=B"
	jsonType       = "Content-Type: application/json"
)

// overriddenRequests returns requests that name a second method, in each way of doing so.
func overriddenRequests() (all []spelled) {
	for _, line := range []string{
		"POST /files/1 DELETE", "POST /report get", "POST /report HEAD", "POST /page put", "POST /consent Delete",
		"POST /fee PUT", "GET /fee POST", "PUT /fee post", "POST /public/info patch", "POST /company/staff optionſ",
	} {
		words := strings.Fields(line)
		for _, r := range methodCarriers(words[2]) {
			r.method, r.target = words[0], words[1]+r.target
			all = append(all, r)
		}
	}
	return all
}

// methodCarriers returns the queries, headers and bodies that name method, or look as if they did.
func methodCarriers(method string) (all []spelled) {
	fill := strings.NewReplacer("$M", method, "$E", fmt.Sprintf("%%%X", method[0])+method[1:], "$U", fmt.Sprintf(`\u%04x`, method[0])+method[1:])
	add := func(way, body string, headers ...string) {
		all = append(all, spelled{body: fill.Replace(body), headers: headers, ways: []string{way}})
	}
	for _, header := range []string{
		"X-HTTP-Method-Override: $M", "x-http-method-override: $M", "X_HTTP_METHOD_OVERRIDE: $M", "X.HTTP.Method.Override: $M", "X-HTTP-Method: $M", "X-Method-Override: $M",
		"X-HTTP-Method-Override: $M , POST", "X-HTTP-Method-Override: POST\r\nX-HTTP-Method-Override: $M", "X-HTTP-Method-Override: $M\r\nX-HTTP-Method-Override: POST",
		"X-HTTP-Method-Override: ",
	} {
		add("method header", "", fill.Replace(header))
	}

	for _, fields := range []string{
		"_method=$M", "a=1&_method=$M&b=2", "%5F%6dethod=$E", "_method=post&_method=$M", "_method=$M&_method=post", "a=1;_method=$M", "a=%&_method=$M",
		".method=$M", "+_method=$M", "%20%2Emethod=$M", "_method%00x=$M", "[_method]=$M", "%5D_method=$M", "_method]]=$M", "_method[]=$M", "_method%5B0%5D=$M", "[_method][]=$M",
		"_METHOD=$M", "payment_method=$M", "_methods=$M", "method=$M", "a=_method", "_method=", "_method",
	} {
		all = append(all, spelled{target: "?" + fill.Replace(fields), ways: []string{"query"}})
		add("form", fields, urlencodedType)
	}
	add("form", "a=1& _method=$M", urlencodedType)
	add("form", "_method=$M\x00", urlencodedType)
	add("form", "\ufeff_method=$M", urlencodedType)
	add("form", "_method=$M")
	for _, kind := range []string{
		"", "Application/X-WWW-Form-Urlencoded", "application/x-www-form-urlencoded; charset=utf-8", "application/x-www-form-urlencoded,text/plain", "application/x-www-form-urlencoded x",
		"application/x-www-form-urlencoded\r\nContent-Type: text/plain", "text/plain\r\n" + urlencodedType, "multipart/form-data", "multipart/mixed", "text/plain",
	} {
		add("form", "_method=$M", "Content-Type: "+kind)
	}
	add("form", "_method=$M", "Content-Type: text/plain", "Content_Type: application/x-www-form-urlencoded")

	const disposition, end = "Content-Disposition: form-data; ", "--B--\r\n"
	part := func(head, value string) string { return "--B\r\n" + head + "\r\n\r\n" + value + "\r\n" }
	field, other := part(disposition+`name="_method"`, "$M"), part(disposition+`name="a"`, "1")
	for _, head := range []string{
		`name="_method"`, "name=_method", "name='_method'", `NAME="_method"`, `name="_m\ethod"`, `name=".method"`, `name=" _method"`, `name="[_method]"`,
		`name="a"; name="_method"`, `name="_method"; name="a"`, "\r\n name=\"_method\"", "name=\"_me\r\nthod\"", `name="a; name=_method"`, `name*=utf-8''%5Fmethod`,
		`name="_method"; filename="a"`, `name="payment_method"`, "name=\"a\"\r\n" + disposition + `name="_method"`,
	} {
		add("multipart", part(disposition+head, "$M")+end, multipartType)
	}
	for _, body := range []string{
		other + field + end, other + end, field, strings.TrimSpace(field), "preamble\r\n" + field + end, other + end + field + end, strings.TrimSpace(other) + field + end,
		strings.ReplaceAll(field+end, "\r", ""), part("Content-ID: _method", "$M") + end, part(`content-disposition: attachment;name=_method`, "$M") + end,
		part("X-"+disposition+"name=_method", "$M") + end, part(disposition+"name=_method\r\nContent-Transfer-Encoding: base64", "$M") + end,
		part(disposition+`name="a"; filename="a.html"`, `<input name="_method" value="$M"> &_method=$M`) + end,
	} {
		add("multipart", body, multipartType)
	}
	for _, kind := range []string{
		`multipart/form-data; boundary="B"`, "Multipart/Form-Data; BOUNDARY=B", "multipart/mixed; boundary=B", "multipart/related; boundary=B", "multipart/form-data, boundary=B",
		"multipart/form-data; boundary=B,C", "multipart/form-data; xboundary=B; boundary=C", "multipart/form-data; boundary=B; boundary=C", "multipart/form-data; BOUNDARY=C; boundary=B",
		`multipart/form-data; a="boundary=B"`, "multipart/form-data; boundaryx=B", "multipart/form-data\r\nContent-Type: a/b; boundary=B",
	} {
		add("multipart", field+end, "Content-Type: "+kind)
	}

	for _, body := range []string{
		`{"_method":"$M"}`, `{"a":{"b":"\""}, "_method" : "$M"}`, `{"\u005fmethod":"$U"}`, `{"_method":["$M"]}`, `{"_method":"post","_method":"$M"}`, "\ufeff" + `{"_method":"$M"}`,
		`{"a":{"_method":"$M"}}`, `{"a":"_method"}`, `[{"_method":"$M"}]`, `{"_method":null}`,
	} {
		add("JSON", body, jsonType)
	}
	add("JSON", `{"_method":"$M"}`, "Content-Type: application/vnd.api+json")
	add("JSON", strings.Join(strings.Split(`{"_method":"`+method+`"}`, ""), "\x00")+"\x00", jsonType+"; charset=utf-16le")

	add("compressed", gzipped("_method="+method), urlencodedType, "Content-Encoding: gzip")
	add("compressed", gzipped(`{"_method":"`+method+`"}`), jsonType, "Content-Encoding: gzip")
	for _, form := range [][2]string{{urlencodedType, "a=1&_method=$M"}, {multipartType, other + field + end}, {jsonType, `{"_method":"$M"}`}} {
		add("chunked", form[1], form[0])
		all[len(all)-1].chunked = true
	}

	if method == "DELETE" || method == "put" { // Two cases are enough for bodies of this size.
		filler := strings.Repeat("x", 1500_000)
		file := part(disposition+`name="file"; filename="a.pdf"`, filler)
		add("upload", file+field+end, multipartType)
		add("upload", field+file+end, multipartType)
		add("upload", file+end, multipartType)
		add("upload", "a="+filler+"&_method=$M", urlencodedType)
		add("upload", "_method=$M&a="+filler, urlencodedType)
		add("upload", `{"a":"`+filler+`","_method":"$M"}`, jsonType)
	}
	return all
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}
