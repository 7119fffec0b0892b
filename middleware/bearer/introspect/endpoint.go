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
	client              http.Client
	own                 *http.Transport // nil if the user gave the client
	restUntil           atomic.Int64    // as Retry-After asked, in nanoseconds since 1970

	lifetime context.Context
	cancel   context.CancelFunc
}

func newEndpoint(c *Config) *endpoint {
	// RFC 6749, section 2.3.1, form-encodes both before Basic joins them.
	e := &endpoint{url: c.URL, user: url.QueryEscape(c.ClientID), password: url.QueryEscape(c.ClientSecret)}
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

// ask returns the reply about an active token, or nil for any other token.
func (e *endpoint) ask(ctx context.Context, token string, now time.Time) ([]byte, error) {
	if now.UnixNano() < e.restUntil.Load() {
		return nil, errors.New("it has asked to be left alone for a while")
	}
	ctx, cancel := context.WithTimeout(ctx, fetch.Timeout)
	defer cancel()
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	request.SetBasicAuth(e.user, e.password)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Accept", "application/json")
	request.Header["Idempotency-Key"] = nil // is not sent, but lets net/http replace a connection that has gone stale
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
	switch status := response.StatusCode; {
	case status == http.StatusBadRequest && reply.Error == "unsupported_token_type": // any stranger can cause this
		return nil, nil
	case status == http.StatusUnauthorized || status == http.StatusForbidden || reply.Error == "invalid_client":
		return nil, fmt.Errorf("it refuses our ClientID and ClientSecret, with status %d", status)
	case status != http.StatusOK:
		err := fetch.StatusError(response)
		e.restUntil.Store(now.Add(fetch.RetryAfter(err, now)).UnixNano())
		return nil, err
	case unreadable != nil || reply.Active == nil:
		return nil, errors.New("its reply is not a JSON object in which active is true or false")
	case !*reply.Active:
		return nil, nil
	}
	return body, nil
}
