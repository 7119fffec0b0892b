package config

import (
	"fmt"

	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func (f *File) readBearer(s *section, test *TestIdP) {
	fields := libraryFields{"Issuers": s.get("issuers").required(), "Levels": s.get("levels")}
	c := bearer.Config{
		Levels: fields["Levels"].levels(), CacheBytes: s.get("cache_bytes").number(1, unbounded), DisableCache: s.get("disable_cache").flag(),
	}
	for _, item := range fields["Issuers"].items() {
		item.read(func(s *section) {
			field := func(name, key string) value {
				v := s.get(key)
				fields[fmt.Sprintf("Issuers[%d].%s", len(c.Issuers), name)] = v
				return v
			}
			c.Issuers = append(c.Issuers, bearer.Issuer{
				URL: field("URL", "url").required().text(), Audiences: field("Audiences", "audiences").required().texts(),
				JWKSURL: field("JWKSURL", "jwks_url").text(), RequireATJWT: s.get("require_at_jwt").flag(),
			})
		})
	}
	tokens, err := bearer.New(c)
	if fields.explain(err, s.value); err == nil {
		_ = tokens.Close()
	}
	if test != nil {
		stand := bearer.Issuer{URL: test.URL}
		for _, issuer := range c.Issuers {
			stand.Audiences = append(stand.Audiences, issuer.Audiences...)
		}
		c.Issuers, c.Levels = []bearer.Issuer{stand}, nil
	}
	f.Bearer = &c
}
