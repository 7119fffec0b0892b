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

// endpoint is the issuer's. Its errors hold no token, no secret and nothing of a reply.
type endpoint struct {
	url, user, password string
	secretInBody        bool
	inactiveStatus      int
	client              http.Client
	own                 *http.Transport // nil if the user gave the client
	restUntil           atomic.Int64    // as Retry-After asked, in nanoseconds since 1970

	lifetime context.Context
	cancel   context.CancelFunc
}

func newEndpoint(c *Config) *endpoint {
	e := &endpoint{url: c.URL, user: c.ClientID, password: c.ClientSecret, secretInBody: c.SecretInBody, inactiveStatus: c.InactiveStatus}
	if c.HTTPClient != nil {
		e.client = *c.HTTPClient
	} else {
		e.own = fetch.NewTransport()
		e.own.MaxIdleConnsPerHost, e.own.IdleConnTimeout, e.own.TLSHandshakeTimeout = maxInFlight, time.Minute, fetch.Timeout
		e.client.Transport = e.own
	}
	e.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	e.lifetime, e.cancel = context.WithCancel(context.Background())
	return e
}

func (e *endpoint) close() {
	if e.cancel(); e.own != nil {
		e.own.CloseIdleConnections()
	}
}

func (e *endpoint) question(ctx context.Context, token string) (*http.Request, error) {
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
	request.Header["Idempotency-Key"] = nil // is not sent, but lets net/http replace a connection that has gone stale
	return request, nil
}

// ask returns the reply about an active token, or nil for any other token.
func (e *endpoint) ask(ctx context.Context, token string, now time.Time) ([]byte, error) {
	if now.UnixNano() < e.restUntil.Load() {
		return nil, errors.New("it has asked to be left alone for a while")
	}
	ctx, cancel := context.WithTimeout(ctx, fetch.Timeout)
	defer cancel()
	request, err := e.question(ctx, token)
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
	// The mapping refuses a repeated name.
	unreadable := json.Unmarshal(body, &reply, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	status, inactive := response.StatusCode, reply.Active != nil && !*reply.Active
	denied := status == http.StatusUnauthorized || status == http.StatusForbidden
	if status == e.inactiveStatus && inactive {
		denied = false
	}
	switch {
	case status == http.StatusBadRequest && reply.Error == "unsupported_token_type": // any stranger can cause this
		return nil, nil
	case denied || reply.Error == "invalid_client" || reply.Error == "unauthorized_client":
		return nil, fmt.Errorf("it refuses our ClientID and ClientSecret, with status %d", status)
	case status == e.inactiveStatus:
		return nil, nil
	case status != http.StatusOK:
		err := fetch.StatusError(response)
		e.restUntil.Store(now.Add(fetch.RetryAfter(err, now)).UnixNano())
		return nil, err
	case unreadable != nil || reply.Active == nil:
		return nil, errors.New("its reply is not a JSON object in which active is true or false")
	case inactive:
		return nil, nil
	}
	return body, nil
}
