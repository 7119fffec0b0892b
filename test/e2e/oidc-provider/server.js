// An authorization server with a new key at every start: node server.js PORT
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';

const port = Number(process.argv[2]);
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  clients: [{
    client_id: 'client', client_secret: 'only-for-this-test',
    grant_types: ['client_credentials'], redirect_uris: [], response_types: [],
  }],
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, resource) => ({ audience: resource, scope: 'read', accessTokenFormat: 'jwt' }),
    },
  },
  ttl: { ClientCredentials: 600 },
  extraTokenClaims: () => ({
    act: '33333333-cccc-4ccc-8ccc-333333333333', acr: '3', 'slovensko.sk:delegation/delegation_type': 1,
  }),
  formats: { customizers: { jwt: (_, __, jwt) => { jwt.payload.sub = '22222222-bbbb-4bbb-8bbb-222222222222'; } } },
}).listen(port, '127.0.0.1');
