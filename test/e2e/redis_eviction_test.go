package e2e

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

const lostData = "the store has lost data"

// storedKey is the digest that docs/stored-data.md describes, for parts under 128 bytes.
func storedKey(s *testkit.Service, parts ...string) string {
	var data []byte
	for _, part := range append([]string{s.Config.EntityID}, parts...) {
		data = fmt.Appendf(data, "%c%s", len(part), part)
	}
	return websso.Key(sha256.Sum256(data)).String()
}

func setOf(s *testkit.Service, login saml2.Login) string {
	return "upvsauth:logout:{" + storedKey(s, "logout", login.NameID, login.SessionIndex) + "}"
}

func recordOf(s *testkit.Service, b *testkit.Browser) string {
	name, _, _ := strings.Cut(testkit.V1Cookie, "=")
	for _, cookie := range b.Cookies(s.URL) {
		if cookie.Name == name {
			return "upvsauth:session:" + storedKey(s, "session", cookie.Value)
		}
	}
	panic("the browser has no session's cookie")
}

func idpLogsOut(t *testing.T, s *testkit.Service, login saml2.Login) {
	t.Helper()
	idp := s.IdP(testkit.Key("idp"))
	if !obeyed(t, testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(true), saml2.NewID(), login, "")))) {
		t.Error("the IdP's logout failed")
	}
}

func TestLogoutsHoldUnderEachEvictionPolicy(t *testing.T) { asEachUser(t, evictUnderEachPolicy) }

func evictUnderEachPolicy(t *testing.T, user []string) {
	for _, policy := range strings.Fields("volatile-lru volatile-lfu volatile-random volatile-ttl allkeys-lru allkeys-lfu allkeys-random") {
		t.Run(policy, func(t *testing.T) { // TestFullRedis has noeviction
			ctx := t.Context()
			server := proc.StartRedis(t, append([]string{"maxmemory-policy " + policy, "lfu-log-factor 0"}, user...))
			admin, options := server.Client(), redis.UniversalOptions{Addrs: []string{server.Addr}}
			one := instance(t, newStore(userClient(t, options), key1), nil)
			two := instance(t, newStore(userClient(t, options), key1), one)
			var people []person
			var actors []uuid.UUID
			var records []string
			for range 36 {
				persona := upvstest.Self()
				persona.Actor.ID = uuid.New()
				persona.Subject.ID = persona.Actor.ID
				b, login := one.LogIn(persona)
				b.Get(one.URL).Want(t, 200, "")
				people = append(people, person{browser: b, copied: b.Clone(one.URL), login: login})
				actors, records = append(actors, persona.Actor.ID), append(records, recordOf(one, b))
			}
			named := people[:24]

			// Another tenant fills Redis, while the records stay in use, as under an earlier release.
			used := testkit.Must(strconv.Atoi(admin.InfoMap(ctx, "memory").Item("Memory", "used_memory")))
			limitMemory(t, server, strconv.Itoa(used+256<<10))
			proc.Eventually(t, "Redis evicts a logout's set", func() bool {
				for range 20 {
					filler := randomKey().String()
					testkit.Must(admin.Set(ctx, filler, make([]byte, 2000), time.Hour).Result())
					testkit.Must(admin.Touch(ctx, append(slices.Repeat([]string{filler}, 50), records...)...).Result())
				}
				for i, p := range named {
					// By their ends, a record goes before its sets.
					if admin.Exists(ctx, setOf(one, p.login)).Val() == 0 && (policy == "volatile-ttl" || admin.Exists(ctx, records[i]).Val() == 1) {
						return true
					}
				}
				return false
			})

			for i, p := range people {
				switch {
				case i < len(named):
					idpLogsOut(t, two, p.login)
				case i%2 == 0:
					testkit.Must(0, two.SSO.EndSessions(ctx, actors[i]))
				default:
					// If Redis has evicted the login's name, the IdP cannot be told, and the page says so.
					if page := p.browser.Post(two.URL+"/saml/logout", nil); page.Status == 303 {
						testkit.Receive(t, page.Next(), "LogoutRequest")
					} else {
						page.Want(t, 200, "logout_unconfirmed")
					}
				}
				if s := []*testkit.Service{one, one, two}[i%3]; s.LoggedIn(p.copied) {
					t.Errorf("session %d has outlived its logout", i)
				}
			}
			limitMemory(t, server, "0")
			if b, _ := one.LogIn(upvstest.Self()); !two.LoggedIn(b) {
				t.Error("a new session does not open")
			}
		})
	}
}

// layouts are the ways in which a read's keys can lie. Each returns its servers, and a client's options.
var layouts = map[string]func(t *testing.T, user []string) ([]*proc.Redis, redis.UniversalOptions){
	"one server": func(t *testing.T, user []string) ([]*proc.Redis, redis.UniversalOptions) {
		server := proc.StartRedis(t, user)
		return []*proc.Redis{server}, redis.UniversalOptions{Addrs: []string{server.Addr}}
	},
	"a Cluster": func(t *testing.T, user []string) ([]*proc.Redis, redis.UniversalOptions) {
		nodes := proc.StartCluster(t, user...)
		return nodes, redis.UniversalOptions{Addrs: []string{nodes[0].Addr}, IsClusterMode: true}
	},
	"a Cluster behind one address": func(t *testing.T, user []string) ([]*proc.Redis, redis.UniversalOptions) {
		node := proc.StartClusterNode(t, user...)
		admin := node.Client()
		testkit.Must(admin.ClusterAddSlotsRange(t.Context(), 0, 16383).Result())
		proc.Eventually(t, "the cluster is up", func() bool { return strings.Contains(admin.ClusterInfo(t.Context()).Val(), "cluster_state:ok") })
		return []*proc.Redis{node}, redis.UniversalOptions{Addrs: []string{node.Addr}}
	},
}

func TestASessionThatOneOfItsSetsHasLost(t *testing.T) { asEachUser(t, loseEachSet) }

func loseEachSet(t *testing.T, user []string) {
	for name, start := range layouts {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			nodes, options := start(t, user)
			admin, client, trips := proc.RedisClient(t, new(options)), userClient(t, options), &proc.RoundTrips{}
			client.AddHook(trips)
			s := testkit.NewService(t, func(c *websso.Config) {
				c.Store, c.IdleTimeout, c.SessionLifetime = newStore(client, key1), 10*time.Minute, 8*time.Hour
			})
			// fresh is an instance that has read no session.
			fresh := func() *testkit.Service {
				return testkit.NewService(t, func(c *websso.Config) { *c = s.Config; c.Store = newStore(client, key1) })
			}
			bystander, _ := s.LogIn(upvstest.Self())

			t.Run("a read costs two round trips, and then one", func(t *testing.T) {
				b, _ := s.LogIn(upvstest.Delegated())
				other := fresh()
				want := func(most int64) {
					t.Helper()
					if trips.Store(0); !other.LoggedIn(b) || trips.Load() > most {
						t.Errorf("%d round trips, want a session in %d", trips.Load(), most)
					}
				}
				other.LoggedIn(bystander) // the client connects, and learns what its user may do
				s.LoggedIn(b)
				want(2)
				want(1)
				s.Clock.Advance(2 * time.Minute)
				s.LoggedIn(b) // which rewrites the record
				want(1)
			})

			persona := upvstest.Delegated()
			persona.Actor.ID, persona.Subject.ID = uuid.New(), uuid.New()
			identity := func(id uuid.UUID) string {
				return storedKey(s, "identity", id.String(), "16", strconv.FormatInt(s.Clock.Now().Unix()/(16*3600), 10))
			}
			for name, key := range map[string]func(first, refused saml2.Login) string{
				"the actor's":         func(_, _ saml2.Login) string { return identity(persona.Actor.ID) },
				"the subject's":       func(_, _ saml2.Login) string { return identity(persona.Subject.ID) },
				"the NameID's":        func(l, _ saml2.Login) string { return storedKey(s, "logout", l.NameID, "") },
				"the SessionIndex's":  func(l, _ saml2.Login) string { return storedKey(s, "logout", l.NameID, l.SessionIndex) },
				"a refused step-up's": func(_, l saml2.Login) string { return storedKey(s, "logout", l.NameID, l.SessionIndex) },
			} {
				t.Run(name, func(t *testing.T) {
					for _, reader := range []*testkit.Service{s, fresh()} {
						b, first := s.LogIn(persona)
						x := s.Begin(b, "/saml/login?level=4")
						x.Deliver(b, x.Success(persona)).Want(t, 403, middleware.CodeInsufficientAuthentication)
						b.Get(s.URL).Want(t, 200, "")
						set := "upvsauth:logout:{" + key(first, x.Login) + "}"
						if admin.Del(ctx, set).Val() != 1 {
							t.Fatal("there is no such set")
						}
						later, _ := s.LogIn(persona) // which makes an identity's set anew
						members := admin.SMembers(ctx, set).Val()

						if reader.LoggedIn(b) || admin.Exists(ctx, recordOf(s, b)).Val() != 0 {
							t.Error("the session lives, here or for an earlier release")
						}
						testkit.WantText(t, s.Log.Take(), lostData)
						if !slices.Equal(admin.SMembers(ctx, set).Val(), members) || admin.PTTL(ctx, set).Val() == -1 {
							t.Error("the read has changed the set")
						}
						if !reader.LoggedIn(later) || !reader.LoggedIn(bystander) {
							t.Error("another session has ended")
						}
					}
				})
			}

			for setting, values := range map[string][2]string{"maxmemory": {"1", "0"}, "min-replicas-to-write": {"1", "0"}} {
				t.Run("while "+setting+" refuses writes", func(t *testing.T) {
					b, login := s.LogIn(upvstest.Self())
					testkit.Must(admin.Del(ctx, setOf(s, login)).Result())
					for _, node := range nodes {
						testkit.Must(node.Client().ConfigSet(ctx, setting, values[0]).Result())
						defer node.Client().ConfigSet(ctx, setting, values[1])
					}
					if s.LoggedIn(b) || !s.LoggedIn(bystander) {
						t.Error("the wrong session has ended")
					}
					testkit.WantText(t, s.Log.Take(), lostData)
				})
			}
		})
	}
}

func TestOnlyAUserWithoutSISMEMBERReadsByScript(t *testing.T) {
	asEachUser(t, func(t *testing.T, user []string) {
		server := proc.StartRedis(t, user)
		admin := server.Client()
		s := instance(t, newStore(userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}})), nil)
		b, _ := s.LogIn(upvstest.Self())
		b.Get(s.URL).Want(t, 200, "")
		testkit.Must(admin.ConfigResetStat(t.Context()).Result())
		b.Get(s.URL).Want(t, 200, "")
		stats, released := admin.Info(t.Context(), "commandstats").Val(), slices.Equal(user, releasedUser)
		if strings.Contains(stats, "cmdstat_eval") != released || strings.Contains(stats, "cmdstat_sismember") == released {
			t.Errorf("a second read has run these:\n%s", stats)
		}
	})
}

func TestNoExtensionRevivesASessionThatALogoutMissed(t *testing.T) {
	for name, commands := range map[string]int64{"one server": 2, "a Cluster behind one address": 3} {
		t.Run(name, func(t *testing.T) {
			_, options := layouts[name](t, manual().user)
			logOutBeforeEachCommand(t, options, commands)
		})
	}
}

// logOutBeforeEachCommand lets a set go, and the logout come, before each of an extension's commands in turn.
func logOutBeforeEachCommand(t *testing.T, options redis.UniversalOptions, commands int64) {
	admin, client, hook := proc.RedisClient(t, new(options)), userClient(t, options), &proc.RoundTrips{}
	client.AddHook(hook)
	s := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.IdleTimeout, c.SessionLifetime = newStore(client, key1), 10*time.Minute, 8*time.Hour
	})
	other := testkit.NewService(t, func(c *websso.Config) { *c = s.Config; c.Store = newStore(admin, key1) })
	for at := int64(1); ; at++ {
		b, login := s.LogIn(upvstest.Self())
		s.LoggedIn(b)
		s.Clock.Advance(2 * time.Minute)
		hook.Store(0)
		hook.Before.Store(new(func(trip int64) {
			if trip == at {
				admin.Del(t.Context(), setOf(s, login))
				idpLogsOut(t, other, login)
				admin.Del(t.Context(), strings.Replace(setOf(s, login), "logout", "closed", 1))
			}
		}))
		b.Post(s.URL+"/saml/session", nil) // unlike a page, this waits for the write
		hook.Before.Store(nil)
		if reached := hook.Load() >= at; s.LoggedIn(b) == reached {
			t.Fatalf("a logout before command %d: %t, and so is the session's life", at, reached)
		} else if !reached {
			if at-1 != commands {
				t.Errorf("an extension has %d commands, want %d", at-1, commands)
			}
			return
		}
	}
}
