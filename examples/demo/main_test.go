package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
)

func TestDemo(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	reader, writer := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, 0, 0, "", writer)
		_ = writer.Close()
	}()
	var printed string
	for lines := bufio.NewScanner(reader); !strings.Contains(printed, "Ctrl+C") && lines.Scan(); {
		printed += lines.Text() + "\n"
	}

	curls := regexp.MustCompile(`# (\d+).*\ncurl -i (\S+) -H 'Authorization: (.+)'`).FindAllStringSubmatch(printed, -1)
	if len(curls) != 3 {
		t.Fatalf("printed:\n%s", printed)
	}
	b := testkit.NewBrowser(t)
	for _, curl := range curls {
		if page := b.Get(curl[2], "Accept", "*/*", "Authorization", curl[3]); strconv.Itoa(page.Status) != curl[1] {
			t.Errorf("%s gives %d, and the demo promises %s", curl[2], page.Status, curl[1])
		}
	}

	urls := regexp.MustCompile(`Open (\S+) .* at (\S+)\. `).FindStringSubmatch(printed)
	action, fields := dev.ReadForm([]byte(b.Follow(b.Get(urls[1] + "/me")).Body))
	fields.Set("persona", "delegated")
	page := b.Follow(b.Post(urls[2]+action, fields)).Want(t, http.StatusOK, "")
	testkit.WantText(t, page.Body, "Peter Skúšobný", "Príklad s.r.o.", "delegation_not_allowed", "missing_role")
	if n := strings.Count(page.Body, ">admitted<"); n != 3 {
		t.Errorf("%d routes admit the accountant", n)
	}
	b.Get(urls[1]+"/fee").Want(t, http.StatusForbidden, middleware.CodeDelegationNotAllowed)
	testkit.WantText(t, b.Get(urls[1], "Accept-Language", "de").Body, `lang="sk"`, "koná za", "IČO&nbsp;00000002")
	testkit.WantText(t, b.Follow(b.Post(urls[1]+"/saml/logout", nil)).Body, "You are not logged in")

	_, port, _ := net.SplitHostPort(testkit.Must(url.Parse(urls[2])).Host)
	testkit.WantError(t, run(ctx, 0, testkit.Must(strconv.Atoi(port)), "", io.Discard), "port "+port+" is in use", "make demo IDP_PORT=")
	stop()
	if err := <-done; err != nil {
		t.Error(err)
	}
}
