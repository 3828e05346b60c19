import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { openGate, serve } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { serviceAt, withTokens } from '../support/token-service.js';
import { secretJwt, sign } from '../support/tokens.js';

async function jwtGate() {
  const chains = { authenticate: 'sso', rules: { access: 'authenticated' } };
  return { ...(await openGate({ mechanisms: { sso: secretJwt }, chains })), token: await sign() };
}

async function tokensGate() {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const app = await serve('node', withTokens({ key: privateKey.export({ type: 'pkcs8', format: 'pem' }) }));
  return { ...app, token: (await serviceAt(app.port).logIn()).access_token };
}

test.each([
  ['jwt', jwtGate],
  ['tokens', tokensGate],
])('%s does not answer from its cache for another token with the same signature', async (_type, start) => {
  const { decide, token } = await start();
  const use = (sent) => decide('GET /a', bearer(sent));
  await use(token);
  const { principal } = await use(token);
  expect(principal.name).toBe('ann');
  // Only the cache gives the same object again.
  expect((await use(token)).principal).toBe(principal);

  const [header, , signature] = token.split('.');
  // A name of the same length, so that comparing lengths would not pass.
  const payload = Buffer.from(JSON.stringify({ ...decodeJwt(token), sub: 'eve' })).toString('base64url');
  for (let attempt = 0; attempt < 3; attempt++)
    expect(await use(`${header}.${payload}.${signature}`)).toMatchObject({ status: 401, code: 'invalid_credentials' });
  expect((await use(token)).principal).toBe(principal);
});
