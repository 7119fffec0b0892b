package main

import (
	"encoding/xml"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"
)

const (
	formID      = "App.GeneralAgenda"
	formVersion = "1.9"
)

// generalAgenda is ÚPVS's simplest form, Všeobecná agenda.
type generalAgenda struct {
	XMLName xml.Name `xml:"http://schemas.gov.sk/form/App.GeneralAgenda/1.9 GeneralAgenda"`
	Title   string   `xml:"subject"`
	Text    string   `xml:"text"`
}

// skTalkMessage is the envelope of every message to ÚPVS.
type skTalkMessage struct {
	XMLName         xml.Name `xml:"http://gov.sk/SKTalkMessage SKTalkMessage"`
	EnvelopeVersion string
	Info            messageInfo      `xml:"Header>MessageInfo"`
	Container       messageContainer `xml:"Body>MessageContainer"`
}

type messageInfo struct {
	Class                    string
	PospID, PospVersion      string    // the form
	MessageID, CorrelationID uuid.UUID // ÚPVS's replies have the same CorrelationID
}

type messageContainer struct {
	XMLName        xml.Name  `xml:"http://schemas.gov.sk/core/MessageContainer/1.0 MessageContainer"`
	MessageID      uuid.UUID `xml:"MessageId"`
	Sender         string    `xml:"SenderId"`
	Recipient      string    `xml:"RecipientId"`
	MessageType    string
	MessageSubject string
	Object         formObject
}

type formObject struct {
	ID       uuid.UUID `xml:"Id,attr"`
	Name     string    `xml:",attr"`
	Class    string    `xml:",attr"`
	IsSigned bool      `xml:",attr"`
	MimeType string    `xml:",attr"`
	Encoding string    `xml:",attr"`
	Form     generalAgenda
}

// buildMessage returns the SKTalk message that files form from the mailbox sender. Each attempt has
// a new messageID, and all attempts at one form share a correlationID.
func buildMessage(messageID, correlationID uuid.UUID, sender string, form generalAgenda) ([]byte, error) {
	return xml.MarshalIndent(skTalkMessage{
		EnvelopeVersion: "3.0",
		Info: messageInfo{
			Class: "EGOV_APPLICATION", PospID: formID, PospVersion: formVersion,
			MessageID: messageID, CorrelationID: correlationID,
		},
		Container: messageContainer{
			MessageID: messageID, Sender: sender, Recipient: recipient, MessageType: formID, MessageSubject: form.Title,
			Object: formObject{
				ID: uuid.New(), Name: "Všeobecná agenda.xml", Class: "FORM",
				MimeType: "application/x-eform-xml", Encoding: "XML", Form: form,
			},
		},
	}, "", "  ")
}

// markUnsendable puts U+FFFD in place of each character that XML cannot hold. encoding/xml would do
// the same without a word, and file a text that the person has not seen.
func markUnsendable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF {
			return utf8.RuneError
		}
		return r
	}, text)
}
