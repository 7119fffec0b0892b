package main

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestInspectSavesAHARsMessages(t *testing.T) {
	t.Parallel()
	j := travel(t)
	dir := filepath.Join(t.TempDir(), "new", "uat")
	check := []string{"inspect", "--metadata", j.idp, "--metadata", j.sp}
	printed := tool(t, 0, j.har(), append(check, "--save", dir)...)
	if read(dir+"/report.txt") != printed {
		t.Error("report.txt is not the printed report")
	}
	for i, s := range j.steps {
		name := fmt.Sprintf("%s/%02d%s", dir, i+1, strings.ReplaceAll(strings.TrimPrefix(s.kind, "SAML"), " ", "-"))
		signed := name + ".query"
		if s.Form != nil {
			signed = name + ".xml"
			if base64.StdEncoding.EncodeToString([]byte(read(signed))) != s.Form.Get("SAMLRequest")+s.Form.Get("SAMLResponse") {
				t.Errorf("%s is not the message, byte for byte", signed)
			}
		}
		testkit.WantText(t, printed, filepath.Base(signed))
		testkit.WantText(t, tool(t, 0, "", append(check, signed)...), s.kind+"\n", "VERIFIED")
	}
	for _, name := range append(testkit.Must(filepath.Glob(dir+"/*")), dir) {
		if mode := testkit.Must(os.Stat(name)).Mode(); mode.Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s is %v", name, mode)
		}
		if name != dir { // a signed RelayState is the only secret that may stay
			testkit.WantNoText(t, strings.Replace(read(name), "&RelayState="+secret+"&SigAlg=", "", 1), secret)
		}
	}

	testkit.WantText(t, tool(t, 2, j.har(), "inspect", "--save", dir), "exists; name a new folder")
	testkit.WantText(t, tool(t, 2, j.steps[0].URL, "inspect", "--save", dir+"2"), "it takes a HAR file")
}

func TestInspectSavesAnUnsignedRedirectAsItWasWritten(t *testing.T) {
	t.Parallel()
	const xml = "<?xml version='1.0'?>\r\n<p:LogoutRequest   xmlns:p='urn:oasis:names:tc:SAML:2.0:protocol'></p:LogoutRequest>\n"
	var compressed bytes.Buffer
	w := testkit.Must(flate.NewWriter(&compressed, flate.BestSpeed))
	testkit.Must(w.Write([]byte(xml)))
	testkit.Must(0, w.Close())
	query := url.Values{"SAMLRequest": {base64.StdEncoding.EncodeToString(compressed.Bytes())}, "RelayState": {secret}}
	dir := t.TempDir() + "/uat"
	tool(t, 1, `{"log":{"entries":[{"request":{"url":"https://idp.invalid/?`+query.Encode()+`"}}]}}`, "inspect", "--save", dir)
	if got := read(dir + "/01-logout-request.xml"); got != xml {
		t.Errorf("got %q", got)
	}
	if files := testkit.Must(os.ReadDir(dir)); len(files) != 2 {
		t.Errorf("no signature needs the query, and the folder has %v", files)
	}
}
