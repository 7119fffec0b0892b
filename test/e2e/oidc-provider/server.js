// An authorization server with a new key at every start: node server.js PORT [nonce]
// A resource that ends in /opaque gets opaque tokens. The client "bound" gets tokens that
// are bound to the certificate in the header X-Certificate, as behind a proxy.
import { createPrivateKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import Provider from 'oidc-provider';

const port = Number(process.argv[2]);
// The key goes through PEM, so that it shares no lock with the job that made it.
// Node 20 deadlocks if it collects that job while it exports the key as a JWK.
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048, privateKeyEncoding: { type: 'pkcs8', format: 'pem' } });
const client = { client_secret: 'only-for-this-test', grant_types: ['client_credentials'], redirect_uris: [], response_types: [] };
const subject = '22222222-bbbb-4bbb-8bbb-222222222222';

new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys: [createPrivateKey(privateKey).export({ format: 'jwk' })] },
  clients: [
    { ...client, client_id: 'client' },
    { ...client, client_id: 'bound', tls_client_certificate_bound_access_tokens: true },
    { ...client, client_id: 'my:api', client_secret: 'a b+%:/' },
  ],
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    revocation: { enabled: true },
    dPoP: { enabled: true, nonceSecret: randomBytes(32), requireNonce: () => process.argv[3] === 'nonce' },
    mTLS: {
      enabled: true,
      certificateBoundAccessTokens: true,
      getCertificate: (ctx) => decodeURIComponent(ctx.get('x-certificate')) || undefined,
    },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, resource) => ({
        audience: resource.replace(/\/opaque$/, ''), scope: 'read', accessTokenFormat: resource.endsWith('/opaque') ? 'opaque' : 'jwt',
      }),
    },
  },
  enabledJWA: { dPoPSigningAlgValues: ['Ed25519', 'ES256', 'PS256'] },
  ttl: { ClientCredentials: 600 },
  extraTokenClaims: () => ({
    act: '33333333-cccc-4ccc-8ccc-333333333333', sub: subject, acr: '3', 'slovensko.sk:delegation/delegation_type': 1,
  }),
  formats: { customizers: { jwt: (_, __, jwt) => { jwt.payload.sub = subject; } } },
}).listen(port, '127.0.0.1');
