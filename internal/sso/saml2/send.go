package saml2

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
)

// Outgoing is an encoded message, for the browser to carry to the peer.
type Outgoing struct {
	URL  string
	Form url.Values // nil for the Redirect binding
}

// Send signs el and encodes it for the POST binding if post is set, and otherwise for the Redirect
// binding (SAML Bindings, 3.4.4.1 and 3.5.4).
func (p *Party) Send(el *etree.Element, destination string, post bool, relayState string) (*Outgoing, error) {
	if post {
		if err := p.Sign(el); err != nil {
			return nil, err
		}
		return Post(el, destination, relayState), nil
	}
	query := parameter(el.Tag) + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(deflate(Serialize(el))))
	if relayState != "" {
		query += "&RelayState=" + url.QueryEscape(relayState)
	}
	query += "&SigAlg=" + url.QueryEscape(dsig.RSASHA256SignatureMethod)
	signing, err := p.signingContext()
	if err != nil {
		return nil, err
	}
	signature, err := signing.SignString(query)
	if err != nil {
		return nil, fmt.Errorf("signing the %s: %w", el.Tag, err)
	}
	separator := "?"
	if strings.Contains(destination, "?") {
		separator = "&"
	}
	query += "&Signature=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature))
	return &Outgoing{URL: destination + separator + query}, nil
}

// Post encodes el for the POST binding, without signing it.
func Post(el *etree.Element, destination, relayState string) *Outgoing {
	form := url.Values{parameter(el.Tag): {base64.StdEncoding.EncodeToString(Serialize(el))}}
	if relayState != "" {
		form.Set("RelayState", relayState)
	}
	return &Outgoing{URL: destination, Form: form}
}

// compressors is a pool, because anonymous requests can start logins, and each new compressor
// allocates about a megabyte.
var compressors = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // the level is valid
	return w
}}

func deflate(data []byte) []byte {
	var out bytes.Buffer
	w, _ := compressors.Get().(*flate.Writer)
	defer compressors.Put(w)
	w.Reset(&out)
	_, _ = w.Write(data) // writing to memory cannot fail
	_ = w.Close()
	return out.Bytes()
}

const submitScript = "document.forms[0].submit()"

var (
	scriptHash = sha256.Sum256([]byte(submitScript))
	formPolicy = "default-src 'none'; base-uri 'none'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(scriptHash[:]) + "'"

	// The form submits itself. Its button is for browsers that do not run the script.
	formPage = template.Must(template.New("form").Parse(`<!doctype html>
<html lang="sk"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><title>Pokračovať / Continue</title></head>
<body><main><form method="post" action="{{.URL}}">
{{range $name, $values := .Form}}<input type="hidden" name="{{$name}}" value="{{index $values 0}}">
{{end}}<button>Pokračovať / <span lang="en">Continue</span></button>
</form></main><script>` + submitScript + `</script></body></html>`))
)

// ServeHTTP answers with a redirect, or with a page whose form posts the message.
func (o *Outgoing) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	h := w.Header()
	h.Set("Cache-Control", "no-cache, no-store") // SAML Bindings, 3.4.5.1 and 3.5.5.1
	h.Set("Pragma", "no-cache")
	if o.Form == nil {
		h.Set("Location", o.URL)
		w.WriteHeader(http.StatusSeeOther)
		return
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", formPolicy)
	_ = formPage.Execute(w, o)
}
