package introspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

const maxReply = 64 << 10

// endpoint is a client of the issuer's introspection endpoint. Its errors hold no token, no secret
// and nothing of a reply.
type endpoint struct {
	url, user, password string
	secretInBody        bool
	inactiveStatus      int
	client              http.Client
	own                 *http.Transport // nil if the user gave the client
	backoffUntil        atomic.Int64    // the end of the last Retry-After, in nanoseconds since 1970

	lifetime context.Context
	cancel   context.CancelFunc
}

func newEndpoint(c *Config) *endpoint {
	e := &endpoint{url: c.URL, user: c.ClientID, password: c.ClientSecret, secretInBody: c.SecretInBody, inactiveStatus: c.InactiveStatus}
	if c.HTTPClient != nil {
		e.client = *c.HTTPClient
	} else {
		e.own = fetch.NewTransport()
		e.own.MaxIdleConnsPerHost = maxInFlight
		e.own.IdleConnTimeout = time.Minute
		e.own.TLSHandshakeTimeout = fetch.Timeout
		e.client.Transport = e.own
	}
	e.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	e.lifetime, e.cancel = context.WithCancel(context.Background())
	return e
}

func (e *endpoint) close() {
	e.cancel()
	if e.own != nil {
		e.own.CloseIdleConnections()
	}
}

func (e *endpoint) newRequest(ctx context.Context, token string) (*http.Request, error) {
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	if e.secretInBody {
		form.Set("client_id", e.user)
		form.Set("client_secret", e.password)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	if !e.secretInBody { // RFC 6749, section 2.3.1, form-encodes both before Basic joins them.
		request.SetBasicAuth(url.QueryEscape(e.user), url.QueryEscape(e.password))
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Accept", "application/json")
	// A nil Idempotency-Key is not sent, but lets net/http retry the POST if a kept-alive
	// connection has gone stale.
	request.Header["Idempotency-Key"] = nil
	return request, nil
}

// ask sends one introspection request. It returns the reply's body if the token is active, and nil
// if it is not.
func (e *endpoint) ask(ctx context.Context, token string, now time.Time) ([]byte, error) {
	if now.UnixNano() < e.backoffUntil.Load() {
		return nil, errors.New("its Retry-After has not passed yet")
	}
	ctx, cancel := context.WithTimeout(ctx, fetch.Timeout)
	defer cancel()
	request, err := e.newRequest(ctx, token)
	if err != nil {
		return nil, err
	}
	response, err := e.client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return nil, withURL.Err
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	if err != nil || len(body) > maxReply {
		return nil, fmt.Errorf("its reply is cut short, or is larger than %d KiB", maxReply>>10)
	}
	body, _ = textfile.Decode(body)
	var reply struct {
		Active *bool  `json:"active"`
		Error  string `json:"error"`
	}
	// Repeated names are allowed here, because the claims mapping refuses them later.
	unreadable := json.Unmarshal(body, &reply, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	status := response.StatusCode
	inactive := reply.Active != nil && !*reply.Active
	denied := status == http.StatusUnauthorized || status == http.StatusForbidden
	if status == e.inactiveStatus && inactive {
		denied = false
	}
	switch {
	case status == http.StatusBadRequest && reply.Error == "unsupported_token_type": // any client can cause this, so it is no outage
		return nil, nil
	case denied || reply.Error == "invalid_client" || reply.Error == "unauthorized_client":
		return nil, fmt.Errorf("it refuses our ClientID and ClientSecret, with status %d", status)
	case status == e.inactiveStatus:
		return nil, nil
	case status != http.StatusOK:
		err := fetch.StatusError(response)
		e.backoffUntil.Store(now.Add(fetch.RetryAfter(err, now)).UnixNano())
		return nil, err
	case unreadable != nil || reply.Active == nil:
		return nil, errors.New("its reply is not a JSON object in which active is true or false")
	case inactive:
		return nil, nil
	}
	return body, nil
}
