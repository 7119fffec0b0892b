// Package skapi is a client of slovensko-sk-api, the bridge through which a service files with
// ÚPVS. It calls the bridge in the service's own name, or in the name of a person who has logged in.
//
//	person, err := api.OnBehalfOf(ctx, assertion) // from websso's SSO.Assertion
//	if err == nil {
//		err = person.File(ctx, message)
//	}
//	switch {
//	case err == nil: // filed
//	case errors.Is(err, skapi.ErrUnconfirmed): // it may have been filed, so do not send it again
//	default: // not filed
//	}
//
// The client never repeats a call and follows no redirect. Its errors are safe to log: they hold
// no token, no assertion, no message and no text of the bridge.
package skapi

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// defaultTimeout lets the bridge answer first. For one filing it calls ÚPVS twice, and waits up to
// two minutes for each answer.
const defaultTimeout = 5 * time.Minute

// Config configures a [Client].
type Config struct {
	// URL is where the bridge is served, with its path prefix if it has one. It must be https, or
	// http on loopback.
	URL string
	// Key is the RSA key, of 2048 bits or more, whose public half the bridge has.
	Key crypto.Signer
	// Subject is the name under which the bridge keeps the service's technical account, such as
	// "ico-12345678".
	Subject string
	// HTTPClient is optional, for a private CA or another time limit. Its Transport must not
	// repeat requests. If its Timeout is zero, a call takes five minutes at most. Its
	// CheckRedirect and Jar are not used.
	HTTPClient *http.Client
	// Now is the clock. The default is time.Now. It may differ from the bridge's clock by up to
	// two minutes, either way.
	Now func() time.Time
}

// Client calls the bridge in one name: the service's, or a person's. It is safe for concurrent
// use, and printing it shows no key or token.
type Client struct {
	base    url.URL // without a final slash
	subject string
	http    *http.Client
	now     func() time.Time

	// The secrets are inside functions, where neither fmt nor a logger can reach them.
	sign        func(header, payload []byte) (string, error)
	personToken func() string // nil for calls in the service's own name
}

// New returns a client that calls in the service's own name, or an error that names every fault
// in config. It does not contact the bridge.
func New(config Config) (*Client, error) {
	base, urlErr := parseBase(config.URL)
	errs := []error{urlErr, checkKey(config.Key)}
	if config.Subject == "" {
		errs = append(errs, errors.New("skapi: Subject is missing"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Client{
		base:    *base,
		subject: config.Subject,
		http:    newHTTPClient(config.HTTPClient),
		now:     config.Now,
		sign: func(header, payload []byte) (string, error) {
			return jose.Sign("RS256", config.Key, header, payload)
		},
	}, nil
}

func parseBase(raw string) (*url.URL, error) {
	base, err := fetch.SecureURL(strings.TrimRight(raw, "/"))
	if err != nil {
		return nil, fmt.Errorf("skapi: URL %w", err)
	}
	if strings.Contains(raw, "?") {
		return nil, errors.New("skapi: URL must have no query")
	}
	return base, nil
}

func checkKey(key crypto.Signer) error {
	if key == nil || key == (*rsa.PrivateKey)(nil) {
		return errors.New("skapi: Key is missing")
	}
	public, ok := key.Public().(*rsa.PublicKey)
	if !ok {
		return errors.New("skapi: Key is not an RSA key, and the bridge accepts only RS256")
	}
	if public.N == nil || public.N.BitLen() < 2048 {
		return errors.New("skapi: Key has fewer than 2048 bits")
	}
	return nil
}

func newHTTPClient(given *http.Client) *http.Client {
	client := &http.Client{
		Timeout:       defaultTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if given != nil {
		client.Transport = given.Transport
		if given.Timeout > 0 {
			client.Timeout = given.Timeout
		}
	}
	if client.Transport == nil {
		transport := fetch.NewTransport()
		transport.TLSHandshakeTimeout = 10 * time.Second
		client.Transport = transport
	}
	return client
}
