package config

// readStores reads the redis and postgres sections. If both are given, PostgreSQL keeps the sessions
// and Redis only the used DPoP proofs, so settings that suggest otherwise are refused.
func (f *File) readStores(top *section) {
	redis, postgres := top.get("redis"), top.get("postgres")
	redis.read(f.readRedis)
	postgres.read(f.readPostgres)
	f.HasRedis = f.Redis != nil
	f.HasPostgres = f.Postgres != nil
	if !f.HasPostgres {
		return
	}
	if !top.values["saml"].given() {
		postgres.fault("keeps only sessions, which need saml")
	}
	if !f.HasRedis {
		return
	}
	if tokens := top.values["bearer"]; !tokens.given() || !tokens.peek().get("dpop").given() {
		redis.fault("has no use, because postgres keeps the sessions and there is no bearer.dpop; remove one of the two")
		return
	}
	for _, key := range []string{"encryption_keys", "replicas"} {
		if v := redis.peek().get(key); v.given() {
			v.fault("is about sessions, which postgres keeps")
		}
	}
}
