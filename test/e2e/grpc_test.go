package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

const grpcConfig = `
grpc: true
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, idle_timeout: 20m, session_lifetime: 8h}
bearer: {issuers: [{url: "https://issuer.invalid", audiences: [my-api]}]}
routes:
  - {match: /test.Office/Consent, delegation: self}
  - {match: /test.Office/, delegation: any}
`

// office answers each message with the caller's delegation, until a word says otherwise.
func office(_ any, stream grpc.ServerStream) error {
	delegation := strings.Join(metadata.ValueFromIncomingContext(stream.Context(), "upvs-delegation"), ",")
	stream.SetTrailer(metadata.Pairs("receipt", "42"))
	for {
		var word wrapperspb.StringValue
		if err := stream.RecvMsg(&word); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch word.GetValue() {
		case "fail":
			return status.Error(codes.AlreadyExists, "už podané")
		case "hush":
		default:
			if err := stream.SendMsg(wrapperspb.String(word.GetValue() + " " + delegation)); err != nil {
				return err
			}
		}
	}
}

// grpcFront is grpc-go on both sides of the gateway.
type grpcFront struct {
	front
	service *grpc.Server
	client  *grpc.ClientConn
}

func startGRPC(t *testing.T, outerTLS, innerTLS bool, limits string) grpcFront {
	lender := httptest.NewTLSServer(nil) // of a certificate for loopback
	lender.Close()
	pair, roots, dir := lender.TLS.Certificates[0], x509.NewCertPool(), t.TempDir()
	roots.AddCert(lender.Certificate())
	key, certificate, err := dev.EncodePEM(pair)
	write(t, dir, "tls.key", testkit.Must(key, err))
	write(t, dir, "tls.crt", certificate)

	config, outer, inner := grpcConfig+"limits: {"+limits+"}\n", insecure.NewCredentials(), insecure.NewCredentials()
	listener := testkit.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	idpPort, host := proc.Port(t), "127.0.0.1:"+proc.Port(t)
	f := grpcFront{front: front{t: t, host: host, url: "http://" + host, idpURL: "http://localhost:" + idpPort}}
	upstream := "http://" + listener.Addr().String()
	if outerTLS {
		f.url, config = "https://"+host, config+"tls: {key: tls.key, certificate: tls.crt}\n"
		outer = credentials.NewTLS(&tls.Config{RootCAs: roots})
	}
	if innerTLS {
		upstream, config = "https://"+listener.Addr().String(), config+"ca: tls.crt\n"
		inner = credentials.NewServerTLSFromCert(&pair)
	}
	f.service = grpc.NewServer(grpc.Creds(inner), grpc.UnknownServiceHandler(office))
	go func() { _ = f.service.Serve(listener) }()
	t.Cleanup(f.service.Stop)
	f.gateway = proc.StartGateway(t, built(t, "./cmd/upvsauth"), dir, "public_url: "+f.url+"\nlisten: "+host+"\nupstream: "+upstream+config, "--test-idp", "--test-idp-port", idpPort)
	f.client = testkit.Must(grpc.NewClient(host, grpc.WithTransportCredentials(outer), grpc.WithNoProxy()))
	t.Cleanup(func() { _ = f.client.Close() })
	return f
}

func (f grpcFront) with(pairs ...string) context.Context {
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	f.t.Cleanup(cancel)
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}

func (f grpcFront) as(persona string) context.Context {
	issued := testkit.NewBrowser(f.t).Post(f.idpURL+"/token", map[string][]string{"persona": {persona}, "audience": {"my-api"}})
	return f.with("authorization", "Bearer "+strings.Split(issued.Body, `"`)[3], "upvs-delegation", "forged")
}

// unary returns the answer, the status and the trailer in one line.
func (f grpcFront) unary(ctx context.Context, method, word string) string {
	var answer wrapperspb.StringValue
	var trailer metadata.MD
	got := status.Convert(f.client.Invoke(ctx, method, wrapperspb.String(word), &answer, grpc.Trailer(&trailer)))
	return fmt.Sprintf("%q %v %q %v", answer.GetValue(), got.Code(), got.Message(), trailer["receipt"])
}

func (f grpcFront) open(ctx context.Context) grpc.ClientStream {
	return testkit.Must(f.client.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/test.Office/Talk"))
}

// say returns the answer to a word, or the error that ends the stream.
func say(stream grpc.ClientStream, word string) string {
	_ = stream.SendMsg(wrapperspb.String(word)) // RecvMsg has the error
	return hear(stream)
}

func hear(stream grpc.ClientStream) string {
	var answer wrapperspb.StringValue
	if err := stream.RecvMsg(&answer); err != nil {
		return fmt.Sprint(err, stream.Trailer()["receipt"])
	}
	return answer.GetValue()
}

func TestGRPCThroughTheGateway(t *testing.T) {
	for name, secure := range map[string][2]bool{"plain": {}, "TLS outside": {true, false}, "TLS inside": {false, true}, "TLS": {true, true}} {
		t.Run(name, func(t *testing.T) {
			f := startGRPC(t, secure[0], secure[1], "")
			citizen, representative := f.as("self"), f.as("delegated")
			testkit.WantText(t, f.unary(citizen, "/test.Office/Consent", "yes"), `"yes self" OK "" [42]`)
			testkit.WantText(t, f.unary(citizen, "/test.Office/Consent", "fail"), `"" AlreadyExists "už podané" [42]`)
			testkit.WantText(t, f.unary(representative, "/test.Office/Consent", "yes"), `"" PermissionDenied "delegation_not_allowed" []`)
			testkit.WantText(t, f.unary(f.with(), "/test.Office/Consent", "yes"), `"" Unauthenticated "unauthenticated" []`)
			testkit.WantText(t, f.unary(citizen, "/test.Other/Consent", "yes"), `"" Unimplemented "not_found" []`)

			leaving, leave := context.WithCancel(representative)
			whole, failing, left, orphaned := f.open(representative), f.open(representative), f.open(leaving), f.open(representative)
			for _, word := range []string{"one", "two"} {
				for _, stream := range []grpc.ClientStream{whole, failing, left, orphaned} {
					testkit.WantText(t, say(stream, word), word+" delegated")
				}
			}
			leave()
			testkit.Must(0, whole.CloseSend())
			testkit.WantText(t, hear(whole), "EOF [42]")
			testkit.WantText(t, say(failing, "fail"), "AlreadyExists desc = už podané [42]") // while the client's side is open
			testkit.WantNoText(t, f.gateway.Log.Take(), "the service failed")

			f.service.Stop()
			testkit.WantText(t, hear(orphaned), "Unavailable desc = upstream_failed")
			testkit.WantText(t, f.unary(citizen, "/test.Office/Consent", "yes"), `"" Unavailable "unavailable" []`)
		})
	}
}

func TestGRPCStreamsEndWithTheirCredential(t *testing.T) {
	f := startGRPC(t, false, false, "header_timeout: 2s, stall_timeout: 2s, upstream_timeout: 2s")
	cookie := f.logIn("self")
	leaver, stayer := f.with("cookie", strings.TrimPrefix(cookie, "Cookie: ")), f.as("delegated")
	unanswered, answered, quiet, staying := f.open(leaver), f.open(leaver), f.open(stayer), f.open(stayer)
	testkit.Must(0, unanswered.SendMsg(wrapperspb.String("hush")))
	testkit.WantText(t, say(answered, "one"), "one self")
	testkit.WantText(t, say(staying, "one"), "one delegated")
	mute := testkit.Must(new(net.Dialer).DialContext(t.Context(), "tcp", f.host))
	defer func() { _ = mute.Close() }()

	f.raw("POST /saml/logout", cookie).Want(t, 303, "")
	for _, stream := range []grpc.ClientStream{unanswered, answered} {
		testkit.WantText(t, hear(stream), "Unauthenticated desc = unauthenticated")
	}
	for _, stream := range []grpc.ClientStream{quiet, staying} { // which by now have outlasted every timeout
		testkit.WantText(t, say(stream, "two"), "two delegated")
	}
	_ = mute.SetDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadAll(mute); err != nil {
		t.Error("a connection that sends nothing stays open:", err)
	}
}
