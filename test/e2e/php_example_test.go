package e2e

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// startPHPExample runs examples/php under the lines of gateway.yaml that its first comment gives.
// It also returns a function that counts the filings.
func startPHPExample(t *testing.T) (f front, filings func() int) {
	const folder = "../../examples/php"
	dir, port := t.TempDir(), proc.Port(t)
	proc.Serve(t, proc.Command(t, []string{"TMPDIR=" + dir}, "php", "-d", "session.save_path="+dir, "-S", "127.0.0.1:"+port, "-t", folder), port)

	_, comment, _ := strings.Cut(string(testkit.Must(os.ReadFile(folder+"/index.php"))), "gateway.yaml:")
	config := "\nsaml: {entity_id: 'urn:test', signing: {key: sp-signing.key, certificate: sp-signing.crt}}\n"
	for _, line := range regexp.MustCompile(`(?m)^//     (.*\n)`).FindAllStringSubmatch(comment, -1) {
		config += line[1]
	}
	return startBehind(t, "proxy", port, config), func() int { return len(testkit.Must(filepath.Glob(dir + "/fee-*.json"))) }
}

func TestPHPExampleOnAPhone(t *testing.T) {
	f, filings := startPHPExample(t)
	b := newChromium(t)
	b.open(f.url + "/").see(picker).click("[value=statutory]").see("acts for Príklad s.r.o.").onAPhone("php-home")
	b.click("#declare").see("Address").fill("[name=address]", address).fill("[name=lease]", scan(t, 1000)).onAPhone("php-form")
	b.click("#file").see(filed, address, "scan.pdf").onAPhone("php-filed")
	b.leave("location.reload()").see(filed, address)

	b.open(f.url+"/fee").see("Address").fill("[name=address]", address).fill("[name=lease]", scan(t, 3_000_000))
	b.click("#file").see("too large").onAPhone("php-too-large")
	b.back().see("Address").click("#switch").see(picker).click("[value=self]").see("acts for Jana Vzorová")
	b.click("#logout").see("You have logged out").onAPhone("php-goodbye")
	if n := filings(); n != 1 {
		t.Errorf("there are %d filings", n)
	}
}

func TestPHPExampleFilesAFormOnceForItsSubject(t *testing.T) {
	f, filings := startPHPExample(t)
	director, herself := testkit.NewBrowser(t), testkit.NewBrowser(t)
	openForm := func(b *testkit.Browser, persona string) string {
		return b.Follow(b.Pick(b.Follow(b.Get(f.url+"/fee")), persona)).Want(t, 200, "").URL.String()
	}
	send := func(b *testkit.Browser, target, text string) testkit.Page {
		var body bytes.Buffer
		form := multipart.NewWriter(&body)
		testkit.Must(0, form.WriteField("address", text))
		testkit.Must(0, form.Close())
		return b.Do(testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, target, &body)), "Content-Type", form.FormDataContentType())
	}
	companys, hers := openForm(director, "statutory"), openForm(herself, "self")

	herself.Get(companys).Want(t, 403, middleware.CodeSubjectMismatch)
	send(herself, companys, address).Want(t, 403, middleware.CodeSubjectMismatch)
	testkit.WantText(t, send(director, companys, " ").Want(t, 422, "").Body, "Enter an address")
	testkit.WantText(t, send(director, companys+"0", address).Want(t, 404, "").Body, "no such page")
	if n := filings(); n != 0 {
		t.Errorf("%d refused forms are filed", n)
	}

	send(director, companys, address).Want(t, 303, "")
	testkit.WantText(t, director.Follow(send(director, companys, "Modrá 1").Want(t, 303, "")).Body, filed, address)
	testkit.WantText(t, herself.Follow(send(herself, hers, "<b>")).Body, filed, "&lt;b&gt;")
	if n := filings(); n != 2 {
		t.Errorf("two forms make %d filings", n)
	}
}
