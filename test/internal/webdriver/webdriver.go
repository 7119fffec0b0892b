// Package webdriver starts Chromium, Firefox or WebKit, and sends it the commands of
// W3C WebDriver.
package webdriver

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Object is a JSON object.
type Object map[string]any

// Session is a running browser.
type Session struct {
	Engine
	url          string
	driverURL    string
	capabilities Object
}

func (s *Session) launch() error {
	s.url = s.driverURL + "/session"
	created, err := Call[struct{ SessionID string }](s, http.MethodPost, "", Object{"capabilities": Object{"alwaysMatch": s.capabilities}})
	s.url += "/" + created.SessionID
	return err
}

// Restart quits the browser, and starts it again with the same profile.
func (s *Session) Restart() error {
	if _, err := Call[json.RawMessage](s, http.MethodDelete, "", nil); err != nil {
		return err
	}
	return s.launch()
}

// Call sends the command at path, which is relative to the session, and returns its value.
func Call[T any](s *Session, method, path string, parameters Object) (T, error) {
	var value T
	var body []byte
	if parameters != nil {
		body = testkit.Must(json.Marshal(parameters))
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	response, err := http.DefaultClient.Do(testkit.Must(http.NewRequestWithContext(ctx, method, s.url+path, bytes.NewReader(body))))
	if err != nil {
		return value, err
	}
	defer func() { _ = response.Body.Close() }()
	var answer struct{ Value json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return value, err
	}
	if response.StatusCode != http.StatusOK {
		return value, fmt.Errorf("%s %s: %.400s", method, path, answer.Value)
	}
	return value, json.Unmarshal(answer.Value, &value)
}

// Do posts a command whose value does not matter.
func (s *Session) Do(path string, parameters Object) error {
	_, err := Call[json.RawMessage](s, http.MethodPost, path, parameters)
	return err
}

// Find returns the path of the commands for the first element that a CSS selector matches.
func (s *Session) Find(selector string) (string, error) {
	found, err := Call[map[string]string](s, http.MethodPost, "/element", Object{"using": "css selector", "value": selector})
	return "/element/" + found["element-6066-11e4-a52e-4f735466cecf"], err
}
