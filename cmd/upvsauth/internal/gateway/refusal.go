package gateway

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/warn"
	"github.com/upvsauth/upvsauth/middleware"
)

// The gateway's own codes. Like the library's, they never change.
const (
	codeAmbiguous      middleware.Code = "ambiguous_request"
	codeNotFound       middleware.Code = "not_found"
	codeBadCheck       middleware.Code = "invalid_check"
	codeUpstreamFailed middleware.Code = "upstream_failed"
)

type wording struct {
	status int
	en, sk [2]string // title and advice
}

var wordings = map[middleware.Code]wording{
	codeAmbiguous: {http.StatusBadRequest,
		[2]string{"This address is not written as the service expects", "Check the address, or go back to the service and use its links."},
		[2]string{"Táto adresa nie je napísaná tak, ako ju služba očakáva", "Skontrolujte adresu alebo sa vráťte na službu a použite jej odkazy."}},
	codeNotFound: {http.StatusNotFound,
		[2]string{"There is no such page", "Check the address, or go back to the service."},
		[2]string{"Takáto stránka neexistuje", "Skontrolujte adresu alebo sa vráťte na službu."}},
	codeBadCheck: {http.StatusInternalServerError,
		[2]string{"The service is not set up correctly", "Your request was not carried out. Contact the service's support."},
		[2]string{"Služba nie je správne nastavená", "Vašu požiadavku sme nevykonali. Obráťte sa na podporu služby."}},
	codeUpstreamFailed: {http.StatusBadGateway,
		[2]string{"The service did not answer", "Try again in a minute. If you sent a form, first check whether it arrived."},
		[2]string{"Služba neodpovedala", "Skúste to znova o minútu. Ak ste odoslali formulár, najprv si overte, či bol prijatý."}},
}

// sendRefusal sends one of the gateway's own refusals. It goes through a middleware.Auth, so that the
// error page has the configured language.
func (g *gateway) sendRefusal(w http.ResponseWriter, r *http.Request, refusal *middleware.Refusal) {
	ctx := context.WithValue(r.Context(), refusingAuthenticator{}, refusal)
	ctx = warn.WithLogger(ctx, g.logger)
	g.refuser.Required(http.NotFoundHandler()).ServeHTTP(w, r.WithContext(ctx))
}

// refusingAuthenticator is the authenticator of g.refuser. It fails with the refusal that sendRefusal
// has put into the context, where the type is also the key.
type refusingAuthenticator struct{}

func (refusingAuthenticator) Authenticate(r *http.Request) (claims.Principal, error) {
	refusal, _ := r.Context().Value(refusingAuthenticator{}).(error)
	return claims.Principal{}, refusal
}

func (g *gateway) writeRefusal(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
	if isGRPC(r) {
		refuseGRPC(w, refusal)
		return
	}
	if g.cors().AnswerPreflight(w, r) {
		return
	}
	g.cors().AllowOrigin(w.Header(), r)
	if words, ours := wordings[refusal.Code]; ours {
		text := words.en
		if middleware.WantsPage(r) && middleware.Language(r) == "sk" {
			text = words.sk
		}
		refusal.Title = text[0]
		refusal.Text = text[1]
	}
	if refusal.BackURL == "" {
		refusal.BackURL = strings.TrimSuffix(g.file.PublicURL.String(), "/") + "/"
	}
	if g.sso != nil {
		r = r.WithContext(glue.WithEndpoints(r.Context(), glue.Of(g.sso).Endpoints))
	}
	if held, ok := w.(*deferredRefusal); ok {
		held.request = r
		held.refusal = refusal
		return
	}
	middleware.WriteRefusal(w, r, refusal)
}

func withBody(r *http.Request, body io.ReadCloser) *http.Request {
	r = r.WithContext(r.Context())
	r.Body = body
	return r
}
