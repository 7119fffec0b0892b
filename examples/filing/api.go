package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// api is a client of slovensko-sk-api. token is the service's own.
type api struct{ url, token string }

// logIn returns the token for calls in the name of the assertion's subject.
func (a api) logIn(ctx context.Context, assertion []byte) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	body, _ := json.Marshal(map[string][]byte{"saml_assertion": assertion}) // bytes encode as base64
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, a.url+"/login", bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct{ Token string }
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&answer) != nil || response.StatusCode != http.StatusOK || answer.Token == "" {
		return "", fmt.Errorf("slovensko-sk-api gave no token, with status %d", response.StatusCode) // its answer may quote the assertion
	}
	return answer.Token, nil
}
