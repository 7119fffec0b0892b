// A client that knows only the service's URL: node client.js URL '{"alg": …, "opaque": …, "certificate": …, "revoke": …}'
// It finds the issuer through the service's metadata, and prints what happened as JSON.
import * as oauth from 'oauth4webapi';

const url = new URL(process.argv[2]);
const { alg, opaque, certificate, revoke } = JSON.parse(process.argv[3]);
const insecure = { [oauth.allowInsecureRequests]: true };

const challenges = await oauth.protectedResourceRequest('none', 'GET', url, undefined, undefined, insecure).catch((error) => error.cause);
const resource = await oauth.processResourceDiscoveryResponse(new URL(url.origin), await fetch(challenges[0].parameters.resource_metadata));
await oauth.processResourceDiscoveryResponse(new URL(url.origin), await oauth.resourceDiscoveryRequest(new URL(url.origin), insecure));
const issuer = new URL(resource.authorization_servers[0]);
const server = await oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer, insecure));
const client = { client_id: certificate ? 'bound' : 'client' }, secret = oauth.ClientSecretBasic('only-for-this-test');
const report = { schemes: challenges.map((challenge) => challenge.scheme), nonces: 0 };

async function withNonce(call) {
  try {
    return await call();
  } catch (error) {
    if (!oauth.isDPoPNonceError(error)) throw error;
    report.nonces++;
    return call();
  }
}

if (revoke) {
  await oauth.processRevocationResponse(await oauth.revocationRequest(server, client, secret, revoke, insecure));
} else {
  const DPoP = alg && oauth.DPoP(client, await oauth.generateKeyPair(alg));
  const parameters = { scope: resource.scopes_supported[0], resource: resource.resource + (opaque ? '/opaque' : '') };
  const headers = certificate && { 'x-certificate': encodeURIComponent(certificate) };
  ({ access_token: report.token } = await withNonce(async () => oauth.processClientCredentialsResponse(server, client,
    await oauth.clientCredentialsGrantRequest(server, client, secret, parameters, { ...insecure, DPoP, headers }))));
  if (!certificate) {
    const watched = (target, options) => {
      report.proof = options.headers.dpop;
      return fetch(target, options);
    };
    const response = await withNonce(() =>
      oauth.protectedResourceRequest(report.token, 'GET', url, undefined, undefined, { ...insecure, DPoP, [oauth.customFetch]: watched }));
    report.body = await response.text();
  }
}
console.log(JSON.stringify(report));
