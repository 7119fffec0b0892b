package skapi

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
)

const loginPath = "/login"

// OnBehalfOf exchanges the SAML assertion of a login at the bridge, and returns a client that calls
// in the name of the assertion's subject. c does not change. An error means that nothing was filed.
//
// The new client works until the assertion expires, 20 minutes after the login. A logout does not
// end it, because the bridge cannot withdraw its token. Use it for one request, and do not keep it.
func (c *Client) OnBehalfOf(ctx context.Context, assertion []byte) (*Client, error) {
	service := *c
	service.personToken = nil // the bridge takes an assertion only in the service's own name
	token, err := service.exchange(ctx, assertion)
	if err != nil {
		return nil, fmt.Errorf("skapi: exchanging the assertion: %w", err)
	}
	person := service
	person.personToken = func() string { return token }
	return &person, nil
}

func (c *Client) exchange(ctx context.Context, assertion []byte) (token string, err error) {
	if len(assertion) == 0 {
		return "", errors.New("the assertion is empty")
	}
	body := fmt.Appendf(nil, `{"saml_assertion":"%s"}`, base64.StdEncoding.EncodeToString(assertion))
	response, err := c.post(ctx, loginPath, bytes.NewReader(body), len(body))
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return "", c.statusError(loginPath, response)
	}
	answer, err := readAnswer(ctx, response)
	if err != nil {
		return "", err
	}
	var fields struct {
		Token string `json:"token"`
	}
	if json.Unmarshal(answer, &fields) != nil || fields.Token == "" { // the JSON error would quote the answer
		return "", errors.New("the answer with status 200 is not JSON with a token; check that URL leads to the bridge")
	}
	return fields.Token, nil
}
