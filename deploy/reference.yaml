# Every key of gateway.yaml. This file is for looking things up, and does not run as it stands: begin
# with the one that "upvsauth init" writes. "Default" marks a value that you get without the key. Any
# other key is off or empty until you give it.
#
# - Files are relative to gateway.yaml. In place of a file, {env: NAME} gives its content from a variable.
# - A secret is always {file: NAME} or {env: NAME}. Any other single value can be {env: NAME} too.
# - Nothing fills in ${NAME}, $NAME or {{ name }}, so these are faults, unless !!str stands before the text.
# - The same holds for a character that is invisible or looks like another, such as a Cyrillic letter in a Latin word.
# - A list is [a, b]. Without the brackets, a, b is a fault. For one text with a comma, write ["a, b"] or [{env: NAME}].
# - A key pair is {key: FILE, certificate: FILE, password: SECRET}, in any usual format.
# - A duration has a unit, as in 30s, 20m and 8h.
# - An unknown key, a repeated one, and one without a value are faults.
# - The file may be in UTF-8 or UTF-16, with any line ends. YAML's aliases work, but << does not.

public_url: https://service.example.sk # Required. Where browsers reach the service: https, or http on loopback.
listen: 0.0.0.0:8080                   # Required with upstream or saml.
# Your service, as a URL or as unix:PATH. Without it, listen serves only our own endpoints, for forward-auth.
upstream: http://127.0.0.1:3000
# Forward-auth, the probes, /metrics, /jwks and /assertion. It has no TLS, and must never be public.
internal_listen: 127.0.0.1:9090
tls: {key: keys/tls.key, certificate: keys/tls.crt} # For listen, with any chain. Leave it out behind a proxy with TLS.
ca: ca.pem                    # Further authorities to trust, for the service, issuers, metadata, Redis and PostgreSQL.
trusted_proxies: [10.0.0.0/8] # The addresses or ranges whose X-Forwarded-For, X-Request-Id and certificate header count.
default_language: sk          # sk or en: the language of our pages for a browser that asks for neither.
language: sk                  # The same for every browser, whatever it asks for.
audit_log: stdout             # Default. Or off, or a file.
log_format: text              # Default. Or json. It is for the operator's log.
# The service and the client get X-Request-Id, and both logs have it as request_id. An ID is kept only from
# trusted_proxies, so have those overwrite a client's. Under forward-auth, your proxy must send its ID to the
# check and to the service.
request_id: true
# listen also takes HTTP/2 without TLS, and gRPC calls go to upstream over HTTP/2, with TLS if it is https.
# Other requests still go over HTTP/1.1. A route matches a call by its path, /package.Service/Method, and the
# identity arrives as metadata. A refusal is a status such as UNAUTHENTICATED or PERMISSION_DENIED, whose
# message is our code. A call may be silent for any time, whatever stall_timeout and upstream_timeout say,
# and max_body_bytes counts all of a client's messages in one call.
grpc: true

# Default. --check and the start warn of each route that is stricter than the one which its unknown names would
# fall to; see docs/reference/routes.md. With true, they do not, and nothing else changes.
service_checks_headers: false

# Required. A request that matches no route gets 404. Make / the strictest route, and name the weaker ones.
routes:
  # A path with an optional method, as in Go's http.ServeMux. {id} stands for any one segment, and needs quotes.
  # A final slash covers all below it, and /{$} is the home page alone. The query is ignored, and the most
  # specific pattern wins in any order. Another router's notation, such as :id or *, is a fault.
  - match: /
    # Default. Or optional, which applies the guards only to someone who is logged in; or public, which checks
    # nothing and passes no identity.
    access: required
    # Required unless the route is public. self admits only people who act for themselves, and any every
    # representative too. A list admits people who act for themselves, and representatives under those codes.
    delegation: [0]
    # [session] or [token], if only one is to count. Use the first where a page sends the service's own
    # Authorization: Bearer.
    credentials: [session]
    # The request does not extend its session under idle_timeout, as suits what a page polls. It holds if the
    # route of any reading has it.
    activity: false
    min_level: 3 # From 1 to 4. A browser with a weaker login is sent to log in again.
    max_age: 5m  # The login is at most this old.
    subject_type: [legal_person] # One of natural_person, legal_person, technical_account and public_authority.
    roles: [clerk]       # All of them are needed.
    scopes: [fees.write] # All of them are needed.
    attributes: {Subject.eDeskStatus: [DELIVERABLE]} # The login's attribute has one of the values.
  - match: "/subjects/{id}/"
    delegation: [0, 1]
    # The {id} of the path must be the subject's UUID, which a format or ;parameters may follow. Guard both a form's
    # page and its POST in this way, as docs/forms.md does.
    subject: id
  - match: POST /fee
    delegation: [0]
    # The request has the subject's UUID, once, in a header, a query parameter, a form field or a top-level json
    # member. In a body it must lie within the first MiB, so put it before any file. A hidden field is safe only
    # on a page that loads session.js: Back after a switch puts the old text beside a new hidden subject.
    # A second field that a framework reads under the same name is refused: for subject, that is Subject,
    # subject[] or one with a space before it. So is another value under that name in the query or in a form.
    # Still, save your data under the Upvs-Subject header, because a framework may know further names.
    subject_from: {form: subject}
  - {match: PUT /fee, delegation: [0], subject_from: {json: subject}}
  - {match: GET /fee, delegation: [0], subject_from: {query: subject}}
  - {match: DELETE /fee, delegation: [0], subject_from: {header: X-Subject}}

# A request must pass the routes of all its readings. "upvsauth gateway --explain" shows them. They come from:
#
# - Spelling: capitals, a final slash, doubled slashes, %2F, a backslash, ;parameters, final dots, a second
#   decoding and Unicode's forms.
# - A framework: a format such as .json or .tar.gz, index.php or another PHP script in the path, a path after
#   a PHP script, a script without .php.
# - An index file: /office/ for /office/index.jsp or /office/Index, and the reverse. Only the usual names count,
#   so guard the folder if yours differs.
# - The prefix of public_url: /app/consent for /consent, and the reverse.
# - An override: X-HTTP-Method-Override, X-HTTP-Method, X-Method-Override, X-Original-URL, X-Rewrite-URL, and
#   _method in the query, a form or JSON.
#
# A public route and a guarded one together are guarded, and a reading without a route gives 404. But /style.css
# stays public although /style falls to /. A reading does not count if it merely falls to a wider route, or to
# none, after it has changed a name that the route spells out, or its final slash, added an index file, or moved
# the prefix. So /posts/{id}/ also decides for a page /posts/export, unless that has a route of its own.
#
# A request gets 400 ambiguous_request if its path has a segment of dots in any encoding or a control character,
# or if it has more than 256 readings or 512 KiB of them.
#
# A POST's body is searched for _method only where another method has other guards, or no route. To avoid the
# search, leave the method out of your patterns. The body streams meanwhile, and a refused field breaks the
# request off before the service has its value. A form or JSON that cannot be searched, such as a malformed one or
# gzip over a MiB (8 MiB inflated), must pass the routes of every other method, and gets 404 if one has none. If
# the field leads from a public route to a guarded one, the service gets the identity only with a body that states
# a length under 64 KiB. Searches on public routes hold 8 MiB in all, and past that the oldest gets 503.

identity:
  attributes: [Actor.Email] # The SAML attributes to pass on in Upvs-Attributes.
  # The signed token in Upvs-Token. It never outlasts the session or token behind it, and is reused for half its
  # life. Its sid is Upvs-Session, and its acr is the level's number, or unknown. If actor and subject have one
  # UUID but two mailboxes, a token would make them one person, so there is none, and Upvs-Omitted says token.
  token:
    key: keys/token.key   # Required. RSA of 2048 to 4096 bits (RS256), P-256, P-384, P-521 or Ed25519.
    audience: my-service  # Required. The token's aud.
    issuer: https://service.example.sk # The token's iss. The default is public_url.
    lifetime: 5m          # Default. It is an hour at most, because a logout cannot recall a token.
    password: {env: TOKEN_PASSWORD} # For the keys.
    # These are published too. To change the key, add the new one here and reload. Once services have fetched
    # /jwks, swap the two and reload. Remove the old one after the token's lifetime.
    rollover_keys: [keys/next.key]
    # Sends the token as Authorization: Bearer too, in place of the client's header. Where there is no token,
    # a client's Bearer or DPoP is removed, and any other scheme arrives. It needs upstream.
    as_authorization: true
    # Adds all that the headers have to the token, so that your service can trust the token alone. The token
    # then holds names, so keep it out of your logs. docs/reference/headers.md lists the claims.
    full_identity: true

# Logins in a browser; see docs/gateway.md and docs/going-live.md. The file needs saml, bearer or both.
saml:
  entity_id: https://service.example.sk # Required. The name that you register. Changing it ends all sessions.
  # The identity provider's metadata: a file, a URL that is fetched hourly, or both. With both, the file serves
  # until a download succeeds.
  idp_metadata: upvs-metadata.xml
  idp_metadata_url: https://idp.example.sk/metadata
  rollover_idp_metadata: upvs-metadata-next.xml # ÚPVS's other file, while it changes its certificate. See docs/runbooks/idp-certificate.md.
  signing: {key: keys/signing.key, certificate: keys/signing.crt, password: {env: KEY_PASSWORD}} # Required.
  encryption: {key: keys/encryption.key, certificate: keys/encryption.crt} # Without it, the signing key decrypts.
  rollover_signing: {key: next/signing.key, certificate: next/signing.crt} # Second pairs, while you change keys.
  rollover_encryption: {key: next/encryption.key, certificate: next/encryption.crt}
  session_lifetime: 8h # By default the identity provider decides, and ÚPVS says 20 minutes.
  idle_timeout: 20m    # Ends a session without requests. It needs session_lifetime, and is at least 2m.
  max_sessions: 100000 # Default. It bounds the sessions in memory.
  min_level: 3         # The lowest level that any login may have.
  levels: {"urn:example:high": 4} # Replaces the table from the identity provider's values to levels.
  trusted_origins: [https://app.example.sk] # Other origins whose pages may post with the session's cookie.
  cors: true           # Those pages may read the answers too.
  prefer_post: true    # Sends requests to the identity provider by the POST binding, not Redirect.
  allow_sha1: true     # Takes the identity provider's SHA-1 signatures.
  allow_expired_certificates: true # Takes its signatures after their certificate has expired.
  allow_caching: true  # An answer to a session without a Cache-Control of its own no longer gets no-store.
  # The service can fetch the assertion by GET /assertion on internal_listen, with the token of identity.token as
  # Authorization: Bearer. The answer is 404 no_assertion once the assertion or the session has ended.
  keep_assertion: true
  # The service's own cookies, as it sets them; the default is the path / and no domain. They are removed at a
  # logout here or at ÚPVS, at a switch, and at every login that is not known to be by the same actor for the
  # same subject as the browser's last. A cookie of ours, which holds no personal data, tells that. Comparing
  # the headers is safer: these cookies still reach public routes after an expiry, and a slow answer of the
  # service can set one again.
  clear_cookies: [PHPSESSID, {name: draft, path: /forms, domain: example.sk}]
  # The service hears of each session that a logout, a switch or another login has ended, but never of an expiry.
  # This needs identity.token, and HTTP or HTTPS, not a Unix socket. The gateway posts the form field logout_token,
  # as in OpenID Connect's back-channel logout. It has typ logout+jwt, events, sid, jti and iat, lasts two minutes,
  # and names no person. Verify it as you do the signed token, check its typ, and delete what you keep under its
  # sid. One session may be reported twice. Answer with 2xx within two seconds; no redirect is followed. Otherwise
  # the logout goes on as a partial one, and the gateway tries again for five minutes, or until it stops.
  on_logout: http://127.0.0.1:3000/logged-out
  paths: # Defaults, below public_url.
    login: /saml/login
    acs: /saml/acs # The assertion consumer service, which takes the answer to a login.
    logout: /saml/logout
    switch: /saml/switch
    session: /saml/session # Its script is at this path plus .js.
    logout_request: /saml/slo
    logout_response: /saml/slo/response
    metadata: /saml/metadata

# Access tokens; see docs/tokens.md and docs/advanced/bound-and-opaque-tokens.md. It needs issuers, introspection or both.
bearer:
  levels: {"urn:example:high": 4} # Replaces the table from acr values to levels.
  cache_bytes: 67108864 # Default. It bounds the cache of verified tokens.
  disable_cache: false  # Default. With true, the signature is verified on every request.
  issuers:
    - url: https://issuer.example.sk # Required. It equals iss exactly, and keys are discovered from it.
      audiences: [my-api]            # Required. aud must hold one of them.
      jwks_url: https://issuer.example.sk/keys # Skips discovery.
      require_at_jwt: true # Refuses a token whose typ is not at+jwt, so that no ID token can pass.
      allow_http: true     # Keys may come over plain http. Whoever can alter that traffic can forge tokens.
      scope_claim: [scp]   # A path of member names that replaces scope.
      roles_claim: [realm_access, roles] # The same for roles.
      levels: {"urn:example:high": 4}    # For this issuer alone.
    - url: https://fixed.example.sk
      audiences: [my-api]
      keys: issuer.pem # Fixed public keys, certificates or a key set. Nothing is fetched.
  # Issuers that are asked about a token. A JWT of one of issuers is not asked about.
  introspection:
    - issuer: https://opaque.example.sk # The first five keys are required.
      url: https://opaque.example.sk/introspect
      client_id: my-api
      client_secret: {env: CLIENT_SECRET}
      audiences: [my-api]
      secret_in_body: true # Sends the ID and the secret in the form, and not by HTTP Basic.
      cache_for: 30s       # Default; 5m at most. A revoked token can pass for this long.
      max_misses: 20       # Default. How many new tokens a second may turn out to be of no use.
      token_prefix: op_    # Other opaque tokens are not sent here. Without it, issuers see each other's tokens.
      # Takes a reply that does not say what kind of token it is. Set it only if the issuer's refresh tokens
      # never have one of audiences, or they would pass.
      allow_missing_type: true
      claims_under: ext    # An object whose members count as claims, as in Ory Hydra.
      inactive_status: 401 # From 400 to 404, if the issuer answers so for a token that it does not know.
      allow_http: true     # This and the next three are as for issuers.
      scope_claim: [scp]
      roles_claim: [realm_access, roles]
      levels: {"urn:example:high": 4}
  dpop: # {} allows DPoP. Proofs are marked in redis if there is one, and otherwise in memory.
    required: true # Refuses tokens that are not bound to a key.
    max_age: 1m    # Default; 10m at most. How far a proof's iat may be from our clock, either way.
    max_per_minute: 600000 # Default with redis. How many proofs of one client an instance takes.
    nonce_key: {file: keys/nonce.hex} # 32 random bytes, the same on every instance. Proofs then need our nonce.
  # {} allows certificate-bound tokens over tls, which then asks every client for a certificate, browsers too.
  certificates:
    required: true      # Refuses tokens that are not bound to a certificate.
    header: Client-Cert # The certificate comes in this header, from trusted_proxies.
  resource: # {} serves resource metadata on listen.
    identifier: https://service.example.sk # The default is public_url.
    name: Waste fees
    scopes: [fees.write]

# Without redis or postgres, sessions are in memory, and a restart ends them. docs/stores.md says what each needs.
redis:
  addresses: ["10.0.0.1:26379"] # Required. Several need master_name or cluster.
  master_name: sessions         # For Sentinel.
  cluster: false                # Default. true goes with neither master_name nor database.
  database: 0                   # Default.
  username: upvsauth
  password: {env: REDIS_PASSWORD}
  sentinel_username: upvsauth
  sentinel_password: {env: SENTINEL_PASSWORD}
  tls: true
  client_certificate: {key: keys/redis.key, certificate: keys/redis.crt} # It needs tls.
  prefix: "upvsauth:" # Default. It begins every key.
  replicas: 1         # Under Sentinel, how many must have a write, so that a failover cannot undo it.
  # Each is from "openssl rand -hex 32". The first encrypts, and all decrypt. Without them, whoever can read
  # the store can read birth numbers.
  encryption_keys: [{file: keys/sessions.hex}]

# PostgreSQL keeps no DPoP proofs. To share them between instances, add redis, which then keeps nothing else.
postgres:
  # Required: postgres://USER:PASSWORD@HOST/DATABASE?sslmode=verify-full. Without that sslmode, the server's name
  # is not checked. It may name PgBouncer in transaction mode, or several hosts, of which the primary is taken.
  # Unless the URL says otherwise, no statement is prepared, and each of several hosts gets a second to connect.
  # A file that the URL names, such as sslrootcert, is relative to the working folder, not to this file.
  # PgBouncer refuses search_path in the URL. Set the schema on the role: ALTER ROLE app SET search_path = sessions.
  url: {env: DATABASE_URL}
  encryption_keys: [{file: keys/sessions.hex}] # As under redis.
  max_connections: 16 # Default.
  # Default. The gateway makes the tables at the start. If it cannot, it still starts, answers 503 where it needs
  # a session, and keeps trying. With false, apply middleware/websso/pgstore/schema.sql yourself.
  migrate: true

# These are the defaults, but for the two that say otherwise.
limits:
  max_header_bytes: 65536 # Past it, and up to 4 KB of slack, the answer is 431.
  # No default. Past it, the answer is 413. A browser's refused upload is read and discarded, within bounds, so
  # that the browser shows our page.
  max_body_bytes: 20000000
  # No default. It counts those to listen, streams included. Past it a new one waits, and one that is merely
  # kept alive is closed for it.
  max_connections: 2000
  header_timeout: 10s  # For a request's headers. Then the connection is closed, as for the next two.
  stall_timeout: 1m    # In which a client sends nothing of its body, or takes nothing of the answer.
  keep_alive: 2m       # Between two requests of a client.
  # Until the service's headers. Then the answer is 504. The service also decides on an HTTP/1.1 client's
  # Expect: 100-continue; if it is silent for a second, the body is sent.
  upstream_timeout: 1m
  # Between two requests to the service. A request with an unsafe method is never sent twice, so it fails if the
  # service closes an idle connection just then. If the service announces Keep-Alive: timeout, the gateway closes
  # first. Otherwise, set this below the service's own limit.
  upstream_keep_alive: 1m
  # New connections are taken for this long after SIGTERM; off is none. The default is half of a drain_timeout
  # of 5s or less.
  drain_delay: 5s
  drain_timeout: 25s # After SIGTERM, the delay included. Then open requests are cut.
