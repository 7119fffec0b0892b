package upvstest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

const maxLogins = 100

// login is a login at one service, which the IdP remembers so that it can log it out.
type login struct {
	saml2.Login
	Service string
	session
}

func (idp *IdP) servePicker(w http.ResponseWriter, r *http.Request) error {
	m, party, err := idp.receive(w, r, "AuthnRequest")
	if err != nil {
		return err
	}
	request, err := samlidp.VerifyRequest(party, m, idp.URL()+ssoPath)
	if err != nil {
		return err
	}
	number, _ := strconv.Atoi(strings.TrimPrefix(request.Class, saml2.LevelClassPrefix))
	level := claims.Level(number)
	fields := url.Values{"service": {party.Peer.ID}, "request": {request.ID}, "acs": {request.ACS}, "relay": {m.RelayState()}}
	if open, ok := idp.sessionOf(r); ok && !request.Force && open.Persona.Level >= level {
		return idp.respond(w, r, fields, open)
	}
	render(w, http.StatusOK, "picker", view{Personas: idp.config.Personas, Level: level, Force: request.Force, Fields: fields})
	return nil
}

func (idp *IdP) serveChoice(w http.ResponseWriter, r *http.Request) error {
	fields, err := saml2.ReadForm(w, r)
	if err != nil {
		return err
	}
	if fields.Has("refuse") {
		return idp.respond(w, r, fields, session{})
	}
	persona, err := idp.persona(fields.Get("persona"))
	if err != nil {
		return err
	}
	created := idp.newSession(persona)
	if idp.config.KeepSession {
		http.SetCookie(w, idp.cookie(created))
	}
	return idp.respond(w, r, fields, created)
}

func (idp *IdP) respond(w http.ResponseWriter, r *http.Request, fields url.Values, s session) error {
	response, err := idp.answer(r.Context(), fields, s)
	if err == nil {
		response.ServeHTTP(w, r)
	}
	return err
}

// answer turns the picker's fields into a signed Response.
func (idp *IdP) answer(ctx context.Context, fields url.Values, s session) (*saml2.Outgoing, error) {
	party, err := idp.party(ctx, fields.Get("service"))
	if err != nil {
		return nil, err
	}
	a := samlidp.Answer{Party: party, RequestID: fields.Get("request"), ACS: fields.Get("acs"), AuthTime: s.began}
	if !slices.Contains(party.Peer.Login, saml2.Endpoint{Location: a.ACS, POST: true}) {
		return nil, errors.New("the ACS is not in the service's metadata")
	}
	var response *etree.Element
	switch fields.Get("refuse") {
	case "":
		assertion, err := idp.assertion(a, s)
		if err != nil {
			return nil, err
		}
		response = a.Response(saml2.Success, assertion)
	case "NoAuthnContext":
		response = a.Response(saml2.Status{Top: "Requester", Second: "NoAuthnContext"})
	default:
		response = a.Response(saml2.Status{Top: "Responder", Second: "AuthnFailed"})
	}
	return party.Send(response, a.ACS, true, fields.Get("relay"))
}

func (idp *IdP) assertion(a samlidp.Answer, s session) (*etree.Element, error) {
	l := login{a.NewLogin(), a.Peer.ID, s}
	idp.mu.Lock()
	idp.logins = append(idp.logins[max(0, len(idp.logins)-maxLogins+1):], l)
	idp.mu.Unlock()

	assertion := a.Assertion(l.Login, s.Persona.attributes())
	assertion.SelectElement("AuthnStatement").CreateAttr("SessionNotOnOrAfter", s.end().UTC().Format(time.RFC3339))
	if err := a.Sign(assertion); err != nil || idp.config.PlainAssertions || len(a.Peer.Encryption) == 0 {
		return assertion, err
	}
	return samlidp.Envelope(saml2.Serialize(assertion), a.Peer.Encryption[0])
}

// Login opens page as a browser would, logs in as persona each time that the
// IdP asks, and returns the final response. The client needs a
// cookie jar. The caller closes the body.
func (idp *IdP) Login(ctx context.Context, client *http.Client, page string, persona Persona) (*http.Response, error) {
	if client.Jar == nil {
		return nil, errors.New("upvstest: the client has no cookie jar")
	}
	next := &saml2.Outgoing{URL: page}
	for range 10 {
		r, err := dev.Navigation(ctx, next.URL, next.Form)
		if err != nil {
			return nil, err
		}
		response, err := client.Do(r)
		if err != nil {
			return nil, err
		}
		body, err := io.ReadAll(response.Body)
		if err = errors.Join(err, response.Body.Close()); err != nil {
			return nil, err
		}
		switch action, fields := dev.ReadForm(body); {
		case action == choosePath:
			created := idp.newSession(persona)
			if idp.config.KeepSession {
				client.Jar.SetCookies(response.Request.URL, []*http.Cookie{idp.cookie(created)})
			}
			if next, err = idp.answer(ctx, fields, created); err != nil {
				return nil, fmt.Errorf("upvstest: %w", err)
			}
		case fields.Has("SAMLRequest"), fields.Has("SAMLResponse"):
			next = &saml2.Outgoing{URL: action, Form: fields}
		default:
			response.Body = io.NopCloser(bytes.NewReader(body))
			return response, nil
		}
	}
	return nil, errors.New("upvstest: the service keeps asking for a login")
}
