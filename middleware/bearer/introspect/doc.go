// Package introspect authenticates access tokens by asking their issuer (RFC 7662). That
// takes opaque tokens, and lets a revocation take effect before a token expires. The
// reply is mapped to the same principal as a JWT's claims.
//
// A reply is used until [Config.CacheFor] or its exp has passed, and never after that, even in an
// outage. An outage gives 503, and so does an issuer that refuses our credentials. Concurrent
// requests with one token cause one introspection request, and a refused token is cached for five
// seconds.
//
// Refresh tokens are active too, so the reply must name one of the audiences, and must call the
// token an access token in token_type, token_use or typ.
//
// A JWT is sent only to the issuer that it names. A new opaque token is sent to each issuer in
// order, except where [Config.TokenPrefix] rules that out. It counts as a miss (see
// [Config.MaxMisses]) at each issuer that does not know it.
//
// # Issuers
//
// Each issuer must be set up to write the profile's sub, act and acr, because there is no Map here.
// Only oidc-provider was run. For these we read the source or the manual:
//
//   - Keycloak needs RolesClaim {"realm_access", "roles"}.
//   - Ory Hydra needs ClaimsUnder "ext". In package bearer, its JWTs need a Map.
//   - Spring Authorization Server must put your name in aud, which by default is the client's ID.
//   - Duende IdentityServer needs a version that writes token_type, and your name in aud.
//   - Plain fosite needs a token_type that you add to access tokens alone. Under AllowMissingType
//     its refresh tokens pass.
//
// # Rate limits
//
// A caller is an IPv4 address or an IPv6 /64. A single caller can use the whole of each limit below.
// Beyond the limit there is a reserve for other callers. As the reserve runs out, the callers who
// use most are the first to get 503 with Retry-After.
//
//   - One caller may cause MaxMisses misses a second. All callers together may cause them at the
//     same rate, after a burst of 64 or twice MaxMisses, whichever is more.
//   - One caller may have 32 introspection requests in flight and 4,096 queued, and all callers
//     together 64 and 5,120. New tokens and tokens that were accepted before each have these limits.
//
// A flood from as many addresses as the size of the burst still blocks new tokens, but never tokens
// that were accepted before.
package introspect
