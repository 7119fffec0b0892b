package skapi

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"
)

// statusError names a response's status, and what to check. It never reads the body or the reason
// phrase, which may quote what was sent.
func (c *Client) statusError(path string, response *http.Response) error {
	var advice string
	switch status := response.StatusCode; {
	case status >= 300 && status < 400:
		advice = "redirects are not followed; set URL to the bridge's own address"
	case status == http.StatusBadRequest && path == loginPath:
		advice = "the assertion is out of date by the bridge's clock, or is malformed"
	case status == http.StatusBadRequest:
		advice = "the bridge cannot read the message as SKTalk XML"
	case status == http.StatusUnauthorized:
		advice = c.explainUnauthorized(response)
	case status == http.StatusNotFound && path == loginPath:
		advice = "check URL, and that the bridge has SSO_PROXY_SUBJECT set"
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed:
		advice = "check that URL leads to the bridge"
	case status == http.StatusRequestEntityTooLarge:
		advice = "the request is larger than the bridge or its proxy allows"
	case status == http.StatusUnprocessableEntity && path == filePath:
		advice = "the message's Class must not be one that only saves to a folder"
	case status == http.StatusServiceUnavailable:
		advice = "the bridge is down or cannot use ÚPVS; see its log"
	default:
		advice = "see the logs of the bridge and of any proxy in front of it"
	}
	return fmt.Errorf("status %d: %s", response.StatusCode, advice)
}

// explainUnauthorized names the likely cause of a 401, for which the bridge gives no reason.
func (c *Client) explainUnauthorized(response *http.Response) string {
	now := c.now()
	bridgeTime, err := http.ParseTime(response.Header.Get("Date"))
	if err != nil {
		bridgeTime = now
	}
	const tolerated = 2 * time.Minute
	switch ahead := bridgeTime.Sub(now).Round(time.Second); {
	case ahead > tolerated:
		return fmt.Sprintf("the bridge's clock is %s ahead of ours", ahead)
	case ahead < -tolerated:
		return fmt.Sprintf("the bridge's clock is %s behind ours", ahead.Abs())
	case c.personTokenEnded(bridgeTime):
		return "the person's token has expired with their assertion; they must log in again"
	case c.personToken != nil:
		return "check that the bridge has the keystore of its SSO_PROXY_SUBJECT, and that its clock is within two minutes of ours"
	default:
		return "check that the bridge has the public half of Key, that it knows Subject, and that its clock is within two minutes of ours"
	}
}

// networkCause returns the part of an HTTP client's error that is safe to log. The whole error
// holds the URL, and net/http quotes a malformed answer, so only known kinds of cause are kept.
func networkCause(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return cause
	}
	if cause, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return cause
	}
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case notTLS || errors.Is(err, http.ErrSchemeMismatch):
		return errors.New("URL is https, but the server does not speak TLS")
	case os.IsTimeout(err):
		return fmt.Errorf("the bridge did not answer in time: %w", context.DeadlineExceeded)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the connection was closed before the answer was complete")
	default:
		return errors.New("the request could not be sent, or the answer is not valid HTTP")
	}
}
