// A service that checks the gateway's token with jose: node verify.js JWKS_URL ISSUER AUDIENCE < token
import { readFileSync } from 'node:fs';
import { createRemoteJWKSet, jwtVerify } from 'jose';

const [keys, issuer, audience] = process.argv.slice(2);
try {
  const { payload } = await jwtVerify(readFileSync(0, 'utf8'), createRemoteJWKSet(new URL(keys)), { issuer, audience, typ: 'at+jwt' });
  console.log(payload.act, payload.sub, payload['slovensko.sk:delegation/delegation_type'], payload.acr);
} catch (error) {
  console.log(error.code);
}
