package upvstest

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/google/uuid"
)

// BridgeAnswer is a way in which a [Bridge] can answer a filing.
type BridgeAnswer string

// These answers say that the message was filed.
const (
	BridgeFiled        BridgeAnswer = "filed"          // 200, with receive_result 0
	BridgeCopyRefused  BridgeAnswer = "copy-refused"   // the same, but ÚPVS refused the copy for the outbox
	BridgeCopyTimedOut BridgeAnswer = "copy-timed-out" // 408, with receive_result 0
)

// These answers say that the message was not filed.
const (
	BridgeRefused              BridgeAnswer = "refused"                // 200, with receive_result 3100119
	BridgeBadRequest           BridgeAnswer = "bad-request"            // 400
	BridgeUnauthorized         BridgeAnswer = "unauthorized"           // 401
	BridgeUnsupportedMediaType BridgeAnswer = "unsupported-media-type" // 415
	BridgeUnprocessable        BridgeAnswer = "unprocessable"          // 422
)

// These answers leave the outcome unknown. The stand-in does file the message, so a service that
// sends it again shows up in [Bridge.Filings].
const (
	BridgeTimedOut       BridgeAnswer = "timed-out"       // 408, with a null receive_result
	BridgeInternalError  BridgeAnswer = "internal-error"  // 500
	BridgeUnavailable    BridgeAnswer = "unavailable"     // 503
	BridgeConnectionLost BridgeAnswer = "connection-lost" // no answer
	BridgeUnreadable     BridgeAnswer = "unreadable"      // 200, with half of the JSON
)

const resultRefused = 3100119

// filingResults is the answer to a filing. A step that was not tried has nulls.
type filingResults struct {
	Receive        *int  `json:"receive_result"`
	ReceiveTimeout bool  `json:"receive_timeout"`
	Copy           *int  `json:"save_to_outbox_result"`
	CopyTimeout    *bool `json:"save_to_outbox_timeout"`
}

// bridgeAnswers says for each answer whether the message is filed, and how the answer is written.
var bridgeAnswers = map[BridgeAnswer]struct {
	files bool
	write func(w http.ResponseWriter, message string)
}{
	BridgeFiled:        {true, withResults(http.StatusOK, filingResults{Receive: new(0), Copy: new(0), CopyTimeout: new(false)})},
	BridgeCopyRefused:  {true, withResults(http.StatusOK, filingResults{Receive: new(0), Copy: new(resultRefused), CopyTimeout: new(false)})},
	BridgeCopyTimedOut: {true, withResults(http.StatusRequestTimeout, filingResults{Receive: new(0), CopyTimeout: new(true)})},

	BridgeRefused:              {false, withResults(http.StatusOK, filingResults{Receive: new(resultRefused)})},
	BridgeBadRequest:           {false, withError(http.StatusBadRequest)},
	BridgeUnauthorized:         {false, withError(http.StatusUnauthorized)},
	BridgeUnsupportedMediaType: {false, withError(http.StatusUnsupportedMediaType)},
	BridgeUnprocessable:        {false, withError(http.StatusUnprocessableEntity)},

	BridgeTimedOut:       {true, withResults(http.StatusRequestTimeout, filingResults{ReceiveTimeout: true})},
	BridgeInternalError:  {true, withError(http.StatusInternalServerError)},
	BridgeUnavailable:    {true, withError(http.StatusServiceUnavailable)},
	BridgeConnectionLost: {true, func(http.ResponseWriter, string) { panic(http.ErrAbortHandler) }},
	BridgeUnreadable: {true, func(w http.ResponseWriter, _ string) {
		w.Header().Set("Content-Type", "application/json; charset=utf-8")
		_, _ = io.WriteString(w, `{"receive_result":0,"receive_ti`)
	}},
}

func withResults(status int, results filingResults) func(http.ResponseWriter, string) {
	return func(w http.ResponseWriter, _ string) { writeBridgeJSON(w, status, results) }
}

// withError quotes the message, as the real bridge's errors may, so that a test can find it in the
// log of a service that logs the bridge's text.
func withError(status int) func(http.ResponseWriter, string) {
	return func(w http.ResponseWriter, message string) {
		writeBridgeError(w, status, "the stand-in was told to fail this message: "+message)
	}
}

// AnswerNext sets the answers to the next valid filings, one for each, in place of any that are
// still waiting. Later filings get [BridgeFiled]. It panics if an answer is not one of this package's.
func (b *Bridge) AnswerNext(answers ...BridgeAnswer) {
	for _, answer := range answers {
		if _, ok := bridgeAnswers[answer]; !ok {
			panic(fmt.Sprintf("upvstest: %q is not a BridgeAnswer", answer))
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.upcoming = append([]BridgeAnswer(nil), answers...)
}

func (b *Bridge) serveFiling(w http.ResponseWriter, call bridgeCall) {
	message, err := parseSKTalk(call.Message)
	switch {
	case err != nil:
		writeBridgeError(w, http.StatusBadRequest, "message is missing or is not XML: "+err.Error())
	case message.Info.Class == "EDESK_SAVE_APPLICATION_TO_DRAFTS" || message.Info.Class == "EDESK_SAVE_APPLICATION_TO_OUTBOX":
		writeBridgeError(w, http.StatusUnprocessableEntity, "the message's Class only saves to a folder")
	case !message.complete():
		bridgeAnswers[BridgeRefused].write(w, call.Message)
	default:
		answer := b.receive(Filing{OnBehalfOf: call.onBehalfOf, MessageID: message.Info.MessageID, Message: call.Message})
		bridgeAnswers[answer].write(w, call.Message)
	}
}

// receive takes the next answer, and records the filing if that answer files it.
func (b *Bridge) receive(filing Filing) BridgeAnswer {
	b.mu.Lock()
	defer b.mu.Unlock()
	answer := BridgeFiled
	if len(b.upcoming) > 0 {
		answer = b.upcoming[0]
		b.upcoming = b.upcoming[1:]
	}
	if bridgeAnswers[answer].files {
		b.filings = append(b.filings, filing)
	}
	return answer
}

// skTalk has the parts of an SKTalk message that every filing needs.
type skTalk struct {
	Version string `xml:"http://gov.sk/SKTalkMessage EnvelopeVersion"`
	Info    struct {
		Class, PospID, PospVersion, MessageID, CorrelationID string
	} `xml:"http://gov.sk/SKTalkMessage Header>MessageInfo"`
	Body struct {
		Container struct {
			MessageID   string     `xml:"MessageId"`
			SenderID    string     `xml:"SenderId"`
			RecipientID string     `xml:"RecipientId"`
			Objects     []struct{} `xml:"Object"`
		} `xml:"http://schemas.gov.sk/core/MessageContainer/1.0 MessageContainer"`
	} `xml:"http://gov.sk/SKTalkMessage Body"`
}

// parseSKTalk also refuses text before the root element and anything after it, which encoding/xml
// would ignore.
func parseSKTalk(text string) (message skTalk, err error) {
	text = strings.TrimSpace(text)
	if !strings.HasPrefix(text, "<") {
		return message, errors.New("it does not begin with a tag")
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(&message); err != nil {
		return message, err
	}
	if decoder.InputOffset() != int64(len(text)) {
		return message, errors.New("something follows the root element")
	}
	return message, nil
}

func (m skTalk) complete() bool {
	info := m.Info
	container := m.Body.Container
	namesItsForm := info.Class != "EGOV_APPLICATION" || info.PospID != "" && info.PospVersion != ""
	hasHeader := m.Version == "3.0" && info.Class != "" && uuid.Validate(info.MessageID) == nil && uuid.Validate(info.CorrelationID) == nil
	hasContainer := container.MessageID == info.MessageID && container.SenderID != "" && container.RecipientID != "" && len(container.Objects) > 0
	return hasHeader && namesItsForm && hasContainer
}
