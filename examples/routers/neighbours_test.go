package routers

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"connectrpc.com/connect"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/upvstest"
)

type files struct{}

func (files) GetFile(w http.ResponseWriter, r *http.Request, _ string) {
	p, _ := authctx.From(r.Context())
	_, _ = fmt.Fprint(w, "the file of ", p.Subject)
}

func (files) ListFiles(w http.ResponseWriter, _ *http.Request) {
	_, _ = fmt.Fprint(w, "the file of all")
}

func answer(t *testing.T, handler http.Handler, path string, persona ...upvstest.Persona) string {
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil)
	if len(persona) > 0 {
		r = upvstest.AsToken(r, persona[0])
	}
	handler.ServeHTTP(w, r)
	return w.Body.String()
}

func TestOpenAPI(t *testing.T) {
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}}))
	api, company := OpenAPI(auth, files{}), upvstest.Statutory().Subject.ID.String()
	testkit.WantText(t, answer(t, api, "/subjects/"+company, upvstest.Statutory()), "the file of "+company)
	for code, got := range map[string]string{
		"unauthenticated":        answer(t, api, "/subjects/"+company),
		"delegation_not_allowed": answer(t, api, "/subjects/"+company, upvstest.Delegated()),
		"subject_mismatch":       answer(t, api, "/subjects/"+company, upvstest.Self()),
		"forbidden":              answer(t, api, "/subjects", upvstest.Statutory()),
	} {
		testkit.WantText(t, got, `"code":"`+code)
		testkit.WantNoText(t, got, "the file of")
	}
}

func TestConnect(t *testing.T) {
	const procedure = "/files.v1.FileService/GetFile"
	idp, mux := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp")}), http.NewServeMux()
	tokens := testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: idp.URL(), Audiences: []string{"api"}}}}))
	testkit.Must(0, Connect(mux, tokens, procedure, connect.NewUnaryHandler(procedure,
		func(ctx context.Context, _ *connect.Request[emptypb.Empty]) (*connect.Response[wrapperspb.StringValue], error) {
			p, _ := authctx.From(ctx)
			return connect.NewResponse(wrapperspb.String(p.Subject.ID.String())), nil
		})))
	server := httptest.NewUnstartedServer(mux)
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	protocols := [][]connect.ClientOption{nil, {connect.WithGRPC()}, {connect.WithGRPCWeb()}}
	call := func(protocol []connect.ClientOption, token string) string {
		request := connect.NewRequest(&emptypb.Empty{})
		request.Header().Set("Authorization", "Bearer "+token)
		response, err := connect.NewClient[emptypb.Empty, wrapperspb.StringValue](server.Client(), server.URL+procedure, protocol...).CallUnary(t.Context(), request)
		if refused, ok := errors.AsType[*connect.Error](err); ok {
			return refused.Error()
		}
		return response.Msg.GetValue()
	}
	director := idp.Token(upvstest.Statutory(), "api")
	for _, protocol := range protocols {
		testkit.WantText(t, call(protocol, director), upvstest.Statutory().Subject.ID.String())
		testkit.WantText(t, call(protocol, idp.Token(upvstest.Delegated(), "api")), "permission_denied: delegation_not_allowed")
		testkit.WantText(t, call(protocol, idp.Token(upvstest.Statutory(), "other")), "unauthenticated: invalid_token")
	}
	_ = tokens.Close()
	for _, protocol := range protocols {
		testkit.WantText(t, call(protocol, director), "unavailable: unavailable")
	}
}

func TestOpenTelemetry(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{upvstest.Authenticator{}}, OnDecision: TraceDecision}))
	handler := otelhttp.NewHandler(auth.Required(middleware.ForbidDelegation()(http.NotFoundHandler())), "api",
		otelhttp.WithTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans))))
	answer(t, handler, "/", upvstest.Delegated())
	var got string
	for _, event := range spans.Ended()[0].Events() {
		for _, field := range event.Attributes {
			got += field.Value.AsString() + ","
		}
	}
	if want := "authenticate,allowed,,ForbidDelegation,refused,delegation_not_allowed,"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
