package routers

import (
	"errors"
	"net/http"

	"connectrpc.com/connect"

	"github.com/upvsauth/upvsauth/middleware"
)

// writeConnectRefusal is a [middleware.Config.WriteRefusal] that answers in the caller's protocol.
func writeConnectRefusal(w http.ResponseWriter, r *http.Request, refusal middleware.Refusal) {
	code := connect.CodePermissionDenied
	switch refusal.Status {
	case http.StatusUnauthorized:
		code = connect.CodeUnauthenticated
	case http.StatusServiceUnavailable:
		code = connect.CodeUnavailable
	}
	_ = connect.NewErrorWriter().Write(w, r, connect.NewError(code, errors.New(string(refusal.Code))))
}

// Connect guards the path and the handler that a generated New…ServiceHandler returns.
//
// A method reads the principal with authctx.From. Connect, gRPC and gRPC-Web clients get the
// refusal's code as the error's message.
func Connect(mux *http.ServeMux, tokens middleware.Authenticator, path string, service http.Handler) error {
	rpcAuth, err := middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{tokens}, WriteRefusal: writeConnectRefusal})
	if err != nil {
		return err
	}
	mux.Handle(path, rpcAuth.Required(middleware.AllowDelegation(0)(service)))
	return nil
}
