package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/google/uuid"
)

// api is a client of slovensko-sk-api. token is the service's own.
type api struct{ url, token string }

// logIn returns the token for calls in the name of the assertion's subject.
func (a api) logIn(ctx context.Context, assertion []byte) (string, error) {
	var answer struct{ Token string }
	err := post(ctx, a.url+"/login", a.token, map[string][]byte{"saml_assertion": assertion}, &answer) // bytes encode as base64
	if err == nil && answer.Token == "" {
		return "", errors.New("slovensko-sk-api gave no token")
	}
	return answer.Token, err
}

// A submitter files in the name of the token's subject. After an error, no one
// knows whether the filing has arrived.
type submitter func(ctx context.Context, token string, id uuid.UUID) error

// submitTo posts to a back end, which answers {"filed":true} once ÚPVS has the message.
func submitTo(url string) submitter {
	return func(ctx context.Context, token string, id uuid.UUID) error {
		var answer struct{ Filed bool }
		err := post(ctx, url, token, map[string]uuid.UUID{"filing": id}, &answer)
		if err == nil && !answer.Filed {
			return errors.New("the back end did not confirm the filing")
		}
		return err
	}
}

//nolint:gosec // the URLs are the operator's own
func post(ctx context.Context, url, token string, content, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	body, _ := json.Marshal(content) // both callers' maps encode
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(answer) != nil || response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s gave no usable answer, with status %d", request.URL.Host, response.StatusCode) // its text may quote the assertion
	}
	return nil
}
