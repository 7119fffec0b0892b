package bench

import (
	"net/http"
	"testing"
	"time"

	"github.com/alexedwards/scs/goredisstore"
	"github.com/alexedwards/scs/v2"
	"github.com/google/uuid"
	"github.com/redis/go-redis/v9"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// BenchmarkRedisAgainstSCS compares us with alexedwards/scs, which a service would otherwise keep its
// sessions in. Both have the same Redis, the same client and as many sessions, and both handlers read
// the same six values. Only our records are encrypted, and they hold all 35 attributes.
func BenchmarkRedisAgainstSCS(b *testing.B) {
	compareWithSCS(b, "Over HTTP, with 2,000 sessions in Redis", 0, 1.7)
}

// BenchmarkRedisAgainstSCSWithIdleTimeout gives both sides an idle timeout. scs then writes the session
// at every request. We write it once a minute, which is longer than the run, and BenchmarkFirstClickInRedis
// measures that write.
func BenchmarkRedisAgainstSCSWithIdleTimeout(b *testing.B) {
	compareWithSCS(b, "The same, with an idle timeout", 20*time.Minute, 2.3)
}

func compareWithSCS(b *testing.B, title string, idleTimeout time.Duration, target float64) {
	people, client := inRedis(b, 2000, func(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = idleTimeout, 8*time.Hour })
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{testkit.Must(websso.New(people.config))}}))
	ours := overHTTP(b, "upvsauth", auth.Required(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		answerIfKnown(w, person{p.Actor.ID.String(), p.Actor.Name, p.Subject.ID.String(), p.Subject.Name, p.ACR, p.Subject.Mailbox})
	})), "Cookie", people.cookies)
	peer := scsLoad(b, client, len(people.cookies), idleTimeout)
	runLoads(b, title, peer, ours)
	atLeast("against scs", ours.against(peer), target)
}

// person is what a handler reads from a session.
type person struct{ actor, actorName, subject, subjectName, level, mailbox string }

func answerIfKnown(w http.ResponseWriter, p person) {
	if p.actor == "" || p.actorName == "" || p.subject == "" || p.subjectName == "" || p.level == "" || p.mailbox == "" {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func scsLoad(b *testing.B, client redis.UniversalClient, count int, idleTimeout time.Duration) *load {
	single, _ := client.(*redis.Client)
	sessions := scs.New()
	sessions.Store = goredisstore.New(single)
	sessions.IdleTimeout = idleTimeout
	sessions.ErrorFunc = func(w http.ResponseWriter, r *http.Request, _ error) {
		if r.Context().Err() == nil { // wrk hangs up at the end of each round
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}
	var cookies []string
	for range count {
		ctx := testkit.Must(sessions.Load(b.Context(), ""))
		for name, value := range map[string]string{
			"actor": uuid.NewString(), "actorName": "Jana Vzorová", "subject": uuid.NewString(), "subjectName": "Vzorová firma, s. r. o.",
			"level": "4", "mailbox": "ico://sk/12345678",
		} {
			sessions.Put(ctx, name, value)
		}
		token, _, err := sessions.Commit(ctx)
		cookies = append(cookies, sessions.Cookie.Name+"="+testkit.Must(token, err))
	}
	return overHTTP(b, "scs with goredisstore", sessions.LoadAndSave(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		get := func(name string) string { return sessions.GetString(r.Context(), name) }
		answerIfKnown(w, person{get("actor"), get("actorName"), get("subject"), get("subjectName"), get("level"), get("mailbox")})
	})), "Cookie", cookies)
}
