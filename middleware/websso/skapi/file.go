package skapi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

	"github.com/go-json-experiment/json"
)

const filePath = "/api/sktalk/receive_and_save_to_outbox"

// ErrUnconfirmed means that a message may have been filed. Do not send it again until someone has
// found out that it was not.
var ErrUnconfirmed = errors.New("skapi: the message may have been filed")

// File sends an SKTalk message to ÚPVS, and has a copy saved in the sender's outbox. The message is
// XML in UTF-8. There are three outcomes:
//
//   - nil means that ÚPVS has accepted the message, even if the copy could not be saved.
//   - An error that is [ErrUnconfirmed] means that the message may have been filed.
//   - Any other error means that it was not filed, and may be sent again.
//
// If ctx ends during the call, the outcome is unconfirmed. In a handler, pass
// [context.WithoutCancel] of the request's context, because a second click cancels the first request.
func (c *Client) File(ctx context.Context, message []byte) error {
	message = bytes.TrimPrefix(message, []byte("\uFEFF")) // the bridge gets text, in which a byte order mark is not XML
	if len(message) == 0 {
		return notFiled(errors.New("it is empty"))
	}
	content, err := json.Marshal(map[string]string{"message": string(message)})
	if err != nil {
		return notFiled(errors.New("it is not UTF-8")) // the only reason why a string does not encode
	}
	body := &watchedBody{content: bytes.NewReader(content)}
	response, err := c.post(ctx, filePath, body, len(content))
	if err != nil {
		if body.stop() {
			return unconfirmed(err)
		}
		return notFiled(err)
	}
	defer func() { _ = response.Body.Close() }()

	switch response.StatusCode {
	case http.StatusOK, http.StatusRequestTimeout:
		return readOutcome(ctx, response)
	case http.StatusBadRequest, http.StatusUnauthorized, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity:
		// The bridge gives these before it calls ÚPVS.
		return notFiled(c.statusError(filePath, response))
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusRequestEntityTooLarge, http.StatusTooManyRequests:
		// A proxy gives these instead of passing the request on. 403 is not among them, because a
		// web application firewall also gives it when it blocks the bridge's answer.
		return notFiled(c.statusError(filePath, response))
	default:
		return unconfirmed(c.statusError(filePath, response))
	}
}

// readOutcome reads an answer with status 200 or 408. Only its receive_result says what ÚPVS did:
// a refusal comes with 200, and 408 may mean that only the copy for the outbox timed out.
func readOutcome(ctx context.Context, response *http.Response) error {
	answer, err := readAnswer(ctx, response)
	if err != nil {
		return unconfirmed(err)
	}
	var fields struct {
		Result *int64 `json:"receive_result"` // nil if it is missing or null
	}
	readable := json.Unmarshal(answer, &fields) == nil && fields.Result != nil // the JSON error would quote the answer
	switch {
	case readable && *fields.Result == 0:
		return nil
	case response.StatusCode == http.StatusRequestTimeout:
		return unconfirmed(errors.New("status 408: ÚPVS did not answer the bridge in time"))
	case readable:
		return notFiled(fmt.Errorf("ÚPVS refused it with receive_result %d", *fields.Result))
	default:
		return unconfirmed(errors.New("the answer with status 200 is not JSON with a whole number in receive_result; check that URL leads to the bridge"))
	}
}

func notFiled(cause error) error { return fmt.Errorf("skapi: the message was not filed: %w", cause) }

func unconfirmed(cause error) error { return fmt.Errorf("%w: %w", ErrUnconfirmed, cause) }

// watchedBody records whether the transport has begun to read a request's body. Until then the
// bridge cannot have the message, whatever the transport is and however it has failed.
type watchedBody struct {
	mu      sync.Mutex
	content io.Reader
	read    bool
	stopped bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped {
		return 0, io.ErrClosedPipe
	}
	b.read = true
	return b.content.Read(p)
}

// stop reports whether the body has been read, and makes later reads fail. A transport may still
// try to send a request after it has returned an error.
func (b *watchedBody) stop() (read bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopped = true
	return b.read
}
