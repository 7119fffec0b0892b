package skapi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// maxAnswer limits the answer to a login or a filing, which is a small JSON object.
const maxAnswer = 64 << 10

// Do calls any other route of the bridge, with a new token. The request's URL is a path with an
// optional query, such as /api/upvs/identity, and is appended to [Config.URL]. A URL that names a
// host, or has a "." or ".." segment, is refused. Accept, and a body's Content-Type, default to JSON.
//
// As with [http.Client.Do], any status is a response and not an error, and the caller closes the
// body. The body has no size limit, and may quote what was sent, so do not log it. After an error,
// the bridge may or may not have acted on the request. Only [Client.File] tells those apart.
func (c *Client) Do(request *http.Request) (*http.Response, error) {
	response, err := c.send(request)
	if err != nil {
		return nil, fmt.Errorf("skapi: %w", err)
	}
	return response, nil
}

func (c *Client) send(request *http.Request) (*http.Response, error) {
	outgoing, err := c.prepare(request)
	if err != nil {
		if request.Body != nil {
			_ = request.Body.Close()
		}
		return nil, err
	}
	response, err := c.http.Do(outgoing) //nolint:gosec // prepare keeps the URL below the configured one
	if err != nil {
		return nil, networkCause(request.Context(), err)
	}
	response.Request = request // outgoing holds the token
	return response, nil
}

// prepare returns a copy of request that has the bridge's URL and a new token.
func (c *Client) prepare(request *http.Request) (*http.Request, error) {
	target, err := c.resolve(request.URL)
	if err != nil {
		return nil, err
	}
	token, err := c.newToken()
	if err != nil {
		return nil, err
	}
	// The copy has no GetBody, without which net/http cannot send a body a second time.
	outgoing := &http.Request{
		Method:        request.Method,
		URL:           target,
		Header:        http.Header{"Accept": {"application/json"}},
		Body:          request.Body,
		ContentLength: request.ContentLength,
		// Keep no idle connection. If the bridge closed one just as we sent a filing on it, the
		// outcome would be unknown for no good reason.
		Close: true,
	}
	if request.Body != nil && request.Body != http.NoBody {
		outgoing.Header.Set("Content-Type", "application/json")
	}
	for name, values := range request.Header {
		outgoing.Header[http.CanonicalHeaderKey(name)] = values
	}
	outgoing.Header.Set("Authorization", "Bearer "+token)
	return outgoing.WithContext(request.Context()), nil
}

// resolve appends a path to the bridge's URL. Its errors leave out the path, which may name a person.
func (c *Client) resolve(path *url.URL) (*url.URL, error) {
	if path == nil || path.Scheme != "" || path.Host != "" || path.Opaque != "" || path.User != nil ||
		!strings.HasPrefix(path.Path, "/") || strings.HasPrefix(path.Path, "//") {
		return nil, errors.New("the request's URL must be a path, such as /api/upvs/identity")
	}
	// Path is decoded, so this finds %2e%2e too. Some servers take a backslash for a slash, or
	// drop what follows a semicolon.
	for segment := range strings.FieldsFuncSeq(path.Path, func(r rune) bool { return strings.ContainsRune(`/\;`, r) }) {
		if segment == "." || segment == ".." {
			return nil, errors.New(`the request's path must have no "." or ".." segment`)
		}
	}
	target := c.base
	target.Path = c.base.Path + path.Path
	target.RawPath = c.base.EscapedPath() + path.EscapedPath()
	target.RawQuery = path.RawQuery
	return &target, nil
}

// post sends JSON of the given length to one of the bridge's routes.
func (c *Client) post(ctx context.Context, path string, body io.Reader, length int) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, path, body)
	if err != nil {
		return nil, err
	}
	request.ContentLength = int64(length)
	return c.send(request)
}

func readAnswer(ctx context.Context, response *http.Response) ([]byte, error) {
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	if err != nil {
		return nil, fmt.Errorf("reading the answer with status %d: %w", response.StatusCode, networkCause(ctx, err))
	}
	if len(answer) > maxAnswer {
		return nil, fmt.Errorf("the answer with status %d is larger than %d KiB", response.StatusCode, maxAnswer>>10)
	}
	return answer, nil
}
