package upvstest

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// BridgeConfig configures a [Bridge].
type BridgeConfig struct {
	// PublicKey is the public half of the RSA key that signs the service's tokens.
	PublicKey crypto.PublicKey
	// Subject is the name of the service's technical account, such as "ico-12345678".
	Subject string
	// NoProxySubject makes it a bridge without SSO_PROXY_SUBJECT, which takes no calls in a
	// person's name. POST /login then gets 404.
	NoProxySubject bool
	// Now is the bridge's clock. The default is time.Now.
	Now func() time.Time
}

// Bridge stands in for slovensko-sk-api, through which a service files with ÚPVS. It is an
// http.Handler, so serve it with [net/http/httptest.NewServer] or with any server on loopback:
//
//	POST /login                                  exchanges an assertion for a person's token
//	POST /api/sktalk/receive_and_save_to_outbox  files a message
//	GET  /api/upvs/identity                      answers with the person's mailbox in uri, and nothing else
//
// It applies the real bridge's rules for tokens, bodies and assertions. Unlike the real one, it
// says in a refusal's message which rule was broken.
//
// It knows little of ÚPVS behind the bridge. A message that lacks a required part of the SKTalk
// envelope gets receive_result 3100119, where ÚPVS has several numbers. It checks neither the
// assertion's signature, nor the form's schema, nor the mailboxes.
type Bridge struct {
	config BridgeConfig
	keys   *jose.KeySet
	mux    *http.ServeMux

	mu       sync.Mutex
	usedIDs  map[string]time.Time    // when each jti may be forgotten
	people   map[string]bridgePerson // by the token that POST /login gave
	upcoming []BridgeAnswer
	filings  []Filing
}

// Filing is a message that has reached ÚPVS through a [Bridge].
type Filing struct {
	// OnBehalfOf is the mailbox of the subject in whose name the message came. It is empty for a
	// call in the service's own name.
	OnBehalfOf string
	// MessageID is from the message's header.
	MessageID string
	// Message is the SKTalk XML as it was sent.
	Message string
}

// NewBridge returns a bridge, or an error that names every fault in config.
func NewBridge(config BridgeConfig) (*Bridge, error) {
	keys, err := bridgeKeys(config.PublicKey)
	if config.Subject == "" {
		err = errors.Join(err, errors.New("upvstest: Subject is missing"))
	}
	if err != nil {
		return nil, err
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	b := &Bridge{config: config, keys: keys, mux: http.NewServeMux(), usedIDs: map[string]time.Time{}, people: map[string]bridgePerson{}}
	b.route("POST /api/sktalk/receive_and_save_to_outbox", inServiceName|inPersonName, b.serveFiling)
	if !config.NoProxySubject {
		b.route("POST /login", inServiceName, b.serveLogin)
		b.route("GET /api/upvs/identity", inPersonName, serveBridgeIdentity)
	}
	b.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeBridgeError(w, http.StatusNotFound, "the stand-in has no such route")
	})
	return b, nil
}

func bridgeKeys(public crypto.PublicKey) (*jose.KeySet, error) {
	if key, _ := public.(*rsa.PublicKey); key == nil {
		return nil, errors.New("upvstest: PublicKey is not an *rsa.PublicKey")
	}
	jwk, err := jose.PublicJWK(public, "", "RS256")
	if err != nil {
		return nil, fmt.Errorf("upvstest: PublicKey: %w", err)
	}
	keys, err := jose.ParseFixedKeys(jwk)
	if err != nil {
		return nil, fmt.Errorf("upvstest: PublicKey: %w", err)
	}
	return keys, nil
}

// ServeHTTP serves the bridge's routes.
func (b *Bridge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Date", b.config.Now().UTC().Format(http.TimeFormat))
	b.mux.ServeHTTP(w, r)
}

// Filings returns the messages that ÚPVS has accepted, oldest first. A message that was sent twice
// is listed twice.
func (b *Bridge) Filings() []Filing {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.filings)
}

// bridgeCall is a request that has passed the checks which all routes share.
type bridgeCall struct {
	Assertion string `json:"saml_assertion"`
	Message   string `json:"message"`

	onBehalfOf string
}

// route checks a request's body and format before its token, as the real bridge does.
func (b *Bridge) route(pattern string, allowed callers, serve func(http.ResponseWriter, bridgeCall)) {
	b.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		call, status, err := readBridgeCall(w, r)
		if err != nil {
			writeBridgeError(w, status, err.Error())
			return
		}
		token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if !ok {
			writeBridgeError(w, http.StatusBadRequest, "there is no Bearer token")
			return
		}
		if call.onBehalfOf, err = b.authenticate(token, allowed); err != nil {
			w.Header().Set("WWW-Authenticate", `Token realm="API"`)
			writeBridgeError(w, http.StatusUnauthorized, err.Error())
			return
		}
		serve(w, call)
	})
}

func readBridgeCall(w http.ResponseWriter, r *http.Request) (call bridgeCall, status int, err error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 64<<20))
	if err != nil {
		return call, http.StatusRequestEntityTooLarge, errors.New("the body is over 64 MiB, or is cut short")
	}
	contentType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	isPost := r.Method == http.MethodPost
	switch {
	case isPost && contentType != "application/json":
		return call, http.StatusUnsupportedMediaType, errors.New("a POST must have the Content-Type application/json")
	case isPost && json.Unmarshal(body, &call) != nil:
		return call, http.StatusBadRequest, errors.New("the body is not a JSON object with strings")
	case !isPost && len(body) > 0:
		return call, http.StatusBadRequest, errors.New("a GET must have no body")
	case !isPost && r.Header.Get("Content-Type") != "":
		return call, http.StatusBadRequest, errors.New("a GET must have no Content-Type")
	// The real bridge answers in JSON unless Accept is exactly one other type that it knows.
	case r.URL.Path != "/login" && slices.Contains([]string{"text/html", "text/plain", "text/xml", "application/xml"}, r.Header.Get("Accept")):
		return call, http.StatusNotAcceptable, errors.New("the answer can only be JSON")
	}
	return call, 0, nil
}

func serveBridgeIdentity(w http.ResponseWriter, call bridgeCall) {
	writeBridgeJSON(w, http.StatusOK, map[string]string{"uri": call.onBehalfOf})
}

func writeBridgeError(w http.ResponseWriter, status int, message string) {
	writeBridgeJSON(w, status, map[string]string{"message": message})
}

func writeBridgeJSON[T map[string]string | filingResults](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body)
}
