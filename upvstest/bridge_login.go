package upvstest

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/beevik/etree"
	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// bridgePerson is what the bridge reads from an assertion.
type bridgePerson struct {
	mailbox             string
	issued, from, until time.Time
}

// personTokenKey signs people's tokens. All bridges share it, because a key is slow to make and a
// bridge accepts only the tokens that it remembers.
var personTokenKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

func (b *Bridge) serveLogin(w http.ResponseWriter, call bridgeCall) {
	// Go's decoder skips line breaks, and the real bridge's does not.
	assertion, err := base64.StdEncoding.Strict().DecodeString(call.Assertion)
	if err != nil || len(assertion) == 0 || strings.ContainsAny(call.Assertion, "\r\n") {
		writeBridgeError(w, http.StatusBadRequest, "saml_assertion is missing, or is not base64 without line breaks")
		return
	}
	person, err := readBridgePerson(assertion)
	if err != nil {
		writeBridgeError(w, http.StatusInternalServerError, err.Error()) // the real bridge does not catch these
		return
	}
	now := b.config.Now()
	if !now.Before(person.until) || person.from.After(now) || person.issued.After(person.from) {
		writeBridgeError(w, http.StatusBadRequest, "the assertion has expired, is not yet valid, or was issued after its NotBefore")
		return
	}
	token, err := person.newToken()
	if err != nil {
		writeBridgeError(w, http.StatusInternalServerError, err.Error())
		return
	}
	b.mu.Lock()
	maps.DeleteFunc(b.people, func(_ string, p bridgePerson) bool { return now.After(p.until) })
	b.people[token] = person
	b.mu.Unlock()
	writeBridgeJSON(w, http.StatusOK, map[string]string{"token": token})
}

// readBridgePerson finds elements by the prefix saml:, as the real bridge does, and not by their namespace.
func readBridgePerson(assertion []byte) (person bridgePerson, err error) {
	document := etree.NewDocument()
	if document.ReadFromBytes(assertion) != nil {
		return person, errors.New("the assertion is not XML")
	}
	conditions := document.FindElement("/saml:Assertion/saml:Conditions")
	if conditions == nil || conditions.NamespaceURI() == "" {
		return person, errors.New("the assertion has no saml:Conditions, or does not declare the prefix saml")
	}
	readTime := func(element *etree.Element, attribute string) time.Time {
		value, fault := time.Parse(time.RFC3339, element.SelectAttrValue(attribute, ""))
		if fault != nil {
			err = errors.New("the assertion has no valid " + attribute)
		}
		return value.Truncate(time.Second)
	}
	person.issued = readTime(document.Root(), "IssueInstant")
	person.from = readTime(conditions, "NotBefore")
	person.until = readTime(conditions, "NotOnOrAfter")
	if value := document.FindElement("//*[@Name='SubjectID']/saml:AttributeValue"); value != nil {
		person.mailbox = value.Text()
	}
	return person, err
}

func (p bridgePerson) newToken() (string, error) {
	key, err := personTokenKey()
	if err != nil {
		return "", err
	}
	payload, err := json.Marshal(struct {
		Subject   string `json:"sub"`
		Expiry    int64  `json:"exp"`
		NotBefore int64  `json:"nbf"`
		IssuedAt  int64  `json:"iat"`
		ID        string `json:"jti"`
	}{p.mailbox, p.until.Unix(), p.from.Unix(), p.issued.Unix(), uuid.NewString()})
	if err != nil {
		return "", err
	}
	return jose.Sign("RS256", key, []byte(`{"alg":"RS256"}`), payload)
}
