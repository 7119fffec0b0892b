// Package bearer authenticates JWT access tokens from the Authorization header.
//
// It accepts RS, PS and ES signatures at 256, 384 and 512, and Ed25519, made by
// a configured issuer's published keys, and follows the rotation of those keys.
//
// Its subpackages are optional: dpop and mtls check tokens that are bound to their sender,
// introspect checks opaque tokens, and resource publishes metadata that leads a client to the
// issuer.
//
// # Tokens
//
// Only the scheme Bearer is read, and DPoP with that binding. Any other, such as BearerKey, is left
// to other authenticators. The alg of Ed25519 may be EdDSA or Ed25519. The claims exp, nbf and iat
// have 30 seconds of leeway. An optional member that is null, in a token or a key, is absent.
//
// A token of another issuer, audience or form goes on to the next authenticator for tokens. If none
// takes it, the answer is 401, and never the cookie's principal. An authenticator of your own is
// asked about it only if it finds no credential in the same request without Authorization.
//
// # Keys
//
// Only the issuer's key set gives keys: jwk, jku, x5u and x5c in a token's header are ignored. A kid
// selects a key when both the token and the key have one; otherwise each key that fits the alg is
// tried. A key that cannot be used, or that repeats a member which we read, is skipped and logged.
// Other members may hold anything, and the set may begin with a byte order mark.
//
// Keys are fetched at the first token, and then every 10 minutes in the background. A well-formed
// set replaces the last even if it has no usable key; every token then gets 401, and Ready fails.
// In an outage the last good keys are used for 24 hours, and tokens under other keys get 503. While
// only discovery fails, the last jwks_uri is used. A server that sends Retry-After gets no requests
// for that long, up to five minutes.
//
// An unexpired token that no known key verifies causes a fetch at once. For each issuer, unknown
// kids cause at most one fetch in 10 seconds, and so do signatures that do not verify. In between,
// a kid that the issuer has withdrawn, or has just been asked about, gets 401. Any other unknown kid
// gets 503, because it may be a new key. So made-up kids can delay a new key by up to 10 seconds.
//
// An issuer should give each key a new kid. A new key under an old kid, or under none, looks like a
// forgery, so its tokens can get 401 until the next fetch.
//
// # Limits
//
//   - A token over 16 KiB gets 401.
//   - An RSA key outside 2048 to 8192 bits is skipped.
//   - A fetch fails after 5 seconds or 3 redirects, on a key set over 256 KiB or 100 keys, and on a
//     discovery document over 128 KiB.
//
// # Departures from the standards
//
//   - RFC 6750 gives a malformed Authorization header 400 invalid_request, and we give 401
//     invalid_token. Without a credential the challenge is a bare Bearer, with no realm.
//   - RFC 9068 requires the typ at+jwt, client_id, iat and jti. The ÚPVS profile names none of them,
//     so the first is an option, [Issuer.RequireATJWT], and the others may be missing.
//   - RFC 8693 makes act an object. In the ÚPVS profile it is a string, and an object is refused.
package bearer
