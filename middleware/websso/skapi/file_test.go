package skapi_test

import (
	"context"
	"errors"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestEachAnswerOfTheBridgeGivesItsOutcome(t *testing.T) {
	t.Parallel()
	for answer, c := range map[upvstest.BridgeAnswer]struct {
		outcome outcome
		cause   string
	}{
		upvstest.BridgeFiled:                {filed, ""},
		upvstest.BridgeCopyRefused:          {filed, ""},
		upvstest.BridgeCopyTimedOut:         {filed, ""},
		upvstest.BridgeRefused:              {notFiled, "receive_result 3100119"},
		upvstest.BridgeBadRequest:           {notFiled, "status 400"},
		upvstest.BridgeUnauthorized:         {notFiled, "status 401"},
		upvstest.BridgeUnsupportedMediaType: {notFiled, "status 415"},
		upvstest.BridgeUnprocessable:        {notFiled, "status 422"},
		upvstest.BridgeTimedOut:             {unknown, "status 408"},
		upvstest.BridgeInternalError:        {unknown, "status 500"},
		upvstest.BridgeUnavailable:          {unknown, "status 503"},
		upvstest.BridgeConnectionLost:       {unknown, "connection was closed"},
		upvstest.BridgeUnreadable:           {unknown, "not JSON"},
	} {
		t.Run(string(answer), func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.AnswerNext(answer)
			want(t, r.person().File(t.Context(), newMessage()), c.outcome, c.cause)
			if got := len(r.Filings()); got > 1 || (got == 0) != (c.outcome == notFiled) {
				t.Errorf("ÚPVS has %d messages", got)
			}
		})
	}
}

func TestAnswersThatTheBridgeDoesNotGive(t *testing.T) {
	t.Parallel()
	const page = "<html>" + secret
	for name, c := range map[string]struct {
		status  int
		body    string
		outcome outcome
		cause   string
	}{
		"only a result":            {200, `{"receive_result":0}`, filed, ""},
		"new members":              {200, ` {"new":{"receive_result":1},"receive_result":0}` + "\n", filed, ""},
		"a negative result":        {200, `{"receive_result":-1}`, notFiled, "receive_result -1"},
		"no result":                {200, `{"save_to_outbox_result":0}`, unknown, "receive_result"},
		"a null result":            {200, `{"receive_result":null}`, unknown, "receive_result"},
		"a string":                 {200, `{"receive_result":"0"}`, unknown, "receive_result"},
		"text":                     {200, `{"receive_result":"` + secret + `"}`, unknown, "receive_result"},
		"false":                    {200, `{"receive_result":false}`, unknown, "receive_result"},
		"a fraction":               {200, `{"receive_result":0.5}`, unknown, "receive_result"},
		"another name":             {200, `{"RECEIVE_RESULT":0}`, unknown, "receive_result"},
		"two results":              {200, `{"receive_result":1,"receive_result":0}`, unknown, "receive_result"},
		"null":                     {200, `null`, unknown, "receive_result"},
		"nothing":                  {200, ``, unknown, "receive_result"},
		"too much":                 {200, `{"receive_result":0}` + strings.Repeat(" ", 64<<10), unknown, "larger than 64 KiB"},
		"a refusal that timed out": {408, `{"receive_result":3100119}`, unknown, "status 408"},
		"a result with 500":        {500, `{"receive_result":0}`, unknown, "status 500"},
		"a proxy's page":           {200, page, unknown, "check that URL leads to the bridge"},
		"a proxy's 202":            {202, page, unknown, "status 202"},
		"a proxy's 403":            {403, page, unknown, "status 403"},
		"a proxy's 404":            {404, page, notFiled, "check that URL leads to the bridge"},
		"a proxy's 405":            {405, page, notFiled, "status 405"},
		"a proxy's 408":            {408, page, unknown, "status 408"},
		"a proxy's 413":            {413, page, notFiled, "larger than the bridge or its proxy allows"},
		"a proxy's 429":            {429, page, notFiled, "status 429"},
		"a proxy's 502":            {502, page, unknown, "status 502"},
		"a proxy's 504":            {504, page, unknown, "status 504"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.mux.HandleFunc("/api/", func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.body)
			})
			want(t, r.service().File(t.Context(), newMessage()), c.outcome, c.cause)
		})
	}
}

func TestBrokenHTTPIsUnknownAndIsNotQuoted(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ raw, cause string }{
		"status line":   {secret + "\r\n\r\n", "not valid HTTP"},
		"header":        {"HTTP/1.1 200 OK\r\n" + secret + "\r\n\r\n", "not valid HTTP"},
		"reason phrase": {"HTTP/1.1 500 " + secret + "\r\n\r\n", "status 500"},
		"location":      {"HTTP/1.1 302 Found\r\nLocation: /%zz" + secret + "\r\n\r\n", "not valid HTTP"},
		"trailer":       {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n" + secret + "\r\n\r\n", "reading the answer"},
		"short body":    {"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n" + `{"receive_result":0}`, "connection was closed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.mux.HandleFunc("/api/", func(w http.ResponseWriter, request *http.Request) {
				_, _ = io.Copy(io.Discard, request.Body)
				conn, _, err := http.NewResponseController(w).Hijack()
				_, _ = io.WriteString(testkit.Must(conn, err), c.raw)
				_ = conn.Close()
			})
			want(t, r.service().File(t.Context(), newMessage()), unknown, c.cause)
		})
	}
}

func TestAFailureBeforeSendingIsNotFiled(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	plainURL := r.config.URL
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	err := r.service().File(cancelled, newMessage())
	if want(t, err, notFiled, "canceled"); !errors.Is(err, context.Canceled) {
		t.Errorf("%v does not wrap context.Canceled", err)
	}
	want(t, r.service().File(t.Context(), nil), notFiled, "empty")
	want(t, r.service().File(t.Context(), append(newMessage(), 0xff)), notFiled, "not UTF-8")

	r.config.URL = "http://127.0.0.1:" + testkit.Port(t)
	want(t, r.service().File(t.Context(), newMessage()), notFiled, "refused")
	r.config.URL = strings.Replace(plainURL, "http:", "https:", 1)
	want(t, r.service().File(t.Context(), newMessage()), notFiled, "does not speak TLS")

	secure := httptest.NewUnstartedServer(r.Bridge)
	secure.EnableHTTP2 = true
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	defer secure.Close()
	r.config.URL = secure.URL
	want(t, r.service().File(t.Context(), newMessage()), notFiled, "certificate")
	if got := len(r.Filings()); got != 0 {
		t.Fatalf("ÚPVS has %d messages", got)
	}
	r.config.HTTPClient = secure.Client()
	want(t, r.service().File(t.Context(), append([]byte("\uFEFF"), newMessage()...)), filed, "")
}

func TestAFilingThatIsGivenUpIsUnknown(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	r.mux.HandleFunc("/api/", func(_ http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body)
		cancel()
		<-request.Context().Done()
	})
	want(t, r.service().File(ctx, newMessage()), unknown, "canceled")
}

func TestEveryCallHasATimeLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var limit time.Duration
	r.config.HTTPClient = &http.Client{Transport: transportFunc(func(request *http.Request) (*http.Response, error) {
		deadline, _ := request.Context().Deadline()
		limit = time.Until(deadline)
		_, _ = io.Copy(io.Discard, request.Body)
		if limit < time.Minute {
			<-request.Context().Done()
		}
		return nil, context.DeadlineExceeded
	})}
	want(t, r.service().File(t.Context(), newMessage()), unknown, "did not answer in time")
	if limit < 4*time.Minute || limit > 5*time.Minute {
		t.Errorf("the default limit is %s", limit)
	}
	r.config.HTTPClient.Timeout = time.Millisecond
	want(t, r.service().File(t.Context(), newMessage()), unknown, "did not answer in time")
	if limit > time.Millisecond {
		t.Errorf("the chosen limit is %s", limit)
	}
}

// net/http repeats a POST that has an Idempotency-Key if a connection that it has used before breaks.
func TestAFilingIsNotRepeatedOnAReusedConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	shared := &http.Transport{}
	defer shared.CloseIdleConnections()
	warmUp := testkit.NewBrowser(t)
	warmUp.Client.Transport = shared
	warmUp.Get(r.config.URL).Want(t, 404, "")
	r.config.HTTPClient = &http.Client{Transport: transportFunc(func(request *http.Request) (*http.Response, error) {
		request = request.Clone(request.Context())
		request.Header.Set("Idempotency-Key", "1")
		return shared.RoundTrip(request)
	})}
	var requests atomic.Int32
	r.mux.HandleFunc("/api/", func(w http.ResponseWriter, request *http.Request) {
		requests.Add(1)
		r.ServeHTTP(w, request)
	})
	r.AnswerNext(upvstest.BridgeConnectionLost)
	want(t, r.service().File(t.Context(), newMessage()), unknown, "connection was closed")

	warmUp.Get(r.config.URL).Want(t, 404, "")
	r.AnswerNext(upvstest.BridgeConnectionLost)
	_, err := do(t, r.service(), http.MethodPost, "/api/sktalk/receive_and_save_to_outbox", `{"message":`+testkit.Quote(string(newMessage()))+`}`)
	testkit.WantError(t, err, "connection was closed")
	if got := requests.Load(); got != 2 {
		t.Errorf("two calls made %d requests", got)
	}
}

func TestATransportCannotSendAfterItHasFailed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var late io.Reader
	r.config.HTTPClient = &http.Client{Transport: transportFunc(func(request *http.Request) (*http.Response, error) {
		late = request.Body
		return nil, errors.New(request.Header.Get("Authorization"))
	})}
	want(t, r.service().File(t.Context(), newMessage()), notFiled, "could not be sent")
	if sent, _ := io.ReadAll(late); len(sent) > 0 {
		t.Errorf("%d bytes of a message that was not filed can still be sent", len(sent))
	}
}

func TestTwentyConcurrentFilingsEachArriveOnce(t *testing.T) {
	t.Parallel()
	const n = 20
	r := newRig(t)
	// The bridge answers no filing until it has all twenty.
	var arrived atomic.Int32
	allArrived := make(chan struct{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r.mux.HandleFunc("/api/", func(w http.ResponseWriter, request *http.Request) {
		if arrived.Add(1) == n {
			close(allArrived)
		}
		select {
		case <-allArrived:
			r.ServeHTTP(w, request)
		case <-ctx.Done():
		}
	})
	api := r.service()
	sent := map[upvstest.Filing]int{}
	var filers sync.WaitGroup
	for range n {
		id := uuid.NewString()
		subject := "ico://sk/" + id
		sent[upvstest.Filing{OnBehalfOf: subject, MessageID: id, Message: string(message(id))}] = 1
		filers.Go(func() {
			person, err := api.OnBehalfOf(ctx, assertion(subject))
			if err == nil {
				err = person.File(ctx, message(id))
			}
			if err != nil {
				t.Error(err)
				cancel()
			}
		})
	}
	filers.Wait()
	received := map[upvstest.Filing]int{}
	for _, filing := range r.Filings() {
		received[filing]++
	}
	if !maps.Equal(sent, received) || arrived.Load() != n {
		t.Errorf("%d requests brought %d different filings, which are not the %d that were sent", arrived.Load(), len(received), n)
	}
}
