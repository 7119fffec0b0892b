package e2e

import (
	"net/http"
	"testing"

	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// Each request names the caller's own subject, and has a second field. The gateway must refuse exactly
// those for which PHP reads the second one.
func TestPHPReadsTheSubjectThatWasChecked(t *testing.T) {
	t.Parallel()
	port := proc.Port(t)
	script := write(t, t.TempDir(), "index.php", []byte(`<?php header('X-Read: ' . json_encode($_REQUEST['for_whom']));`))
	proc.Serve(t, proc.Command(t, nil, "php", "-S", "127.0.0.1:"+port, script), port)
	g := startStackGateway(t, built(t, "./cmd/upvsauth"), "", "127.0.0.1:"+port, `routes:
  - {match: /query, delegation: any, subject_from: {query: for_whom}}
  - {match: /form, delegation: any, subject_from: {form: for_whom}}
`)
	own := "for_whom=" + companyID
	post := func(target, kind, body string) spelled {
		return spelled{method: http.MethodPost, target: target, body: body}.with("Content-Type: " + kind)
	}
	var requests []spelled
	for _, key := range []string{"%20for_whom", "for.whom", "for+whom", "for[whom", "for_whom[]", "for_whom%00%", "for-whom", "for_whom_name", "a[for_whom]"} {
		const form = "application/x-www-form-urlencoded"
		second := key + "=other"
		requests = append(requests, spelled{method: http.MethodGet, target: "/query?" + own + "&" + second}, post("/query?"+own, form, second), post("/form", form, own+"&"+second))
	}
	for _, disposition := range []string{
		`form-data; name=" for_whom"`, `form-data; name='for_whom'`, `attachment; name="for.whom"`, `form-data; name="a"; name="for_whom"`,
		"form-data; name=\"for_\r\nwhom\"", `form-data; name="for-whom"`, `form-data; name="file"; filename="for_whom"`,
	} {
		requests = append(requests, post("/form", "multipart/form-data; boundary=b",
			"--b\r\nContent-Disposition: form-data; name=\"for_whom\"\r\n\r\n"+companyID+"\r\n--b\r\nContent-Disposition: "+disposition+"\r\n\r\nother\r\n--b--\r\n"))
	}

	direct, guarded := newWireClient(t, "127.0.0.1:"+port), g.as(t, "statutory")
	for _, r := range requests {
		read, page := direct.send(r).Header.Get("X-Read"), guarded.send(r)
		if read == `"`+companyID+`"` && page.Status != http.StatusOK || read != `"`+companyID+`"` && page.Problem().Code != "subject_mismatch" {
			t.Errorf("PHP reads %s from %v, and the gateway answers %d", read, r, page.Status)
		}
	}
}
