import { hash } from '@node-rs/bcrypt';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import * as client from 'openid-client';
import { expect, test } from 'vitest';
import { serve } from '../support/hosts.js';
import { freePort } from '../support/http.js';
import { clients, serviceAt, withTokens } from '../support/token-service.js';

const SECRET = 'a b+c%d:é';

async function start(issuerPath) {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}${issuerPath}`;
  const both = { ...clients.robot, grants: ['client_credentials', 'password'], secretHash: await hash(SECRET, 4) };
  await serve('gateway', withTokens({ issuer, audience: 'shop', clients: { 'my:app': both } }), { ports: [port] });
  return { port, issuer };
}

test.each([
  ['/auth', 'oauth2', client.ClientSecretBasic],
  ['/auth', 'oidc', client.ClientSecretPost],
  ['', 'oauth2', client.ClientSecretBasic],
])(
  'openid-client completes every flow with the issuer at "%s", by %s discovery',
  async (issuerPath, algorithm, authentication) => {
    const { issuer } = await start(issuerPath);
    const config = await client.discovery(new URL(issuer), 'my:app', undefined, authentication(SECRET), {
      algorithm,
      execute: [client.allowInsecureRequests],
    });
    const own = await client.clientCredentialsGrant(config, { scope: 'read' });
    expect(await client.tokenIntrospection(config, own.access_token)).toMatchObject({
      active: true,
      client_id: 'my:app',
      scope: 'read',
    });

    const first = await client.genericGrantRequest(config, 'password', { username: 'ann', password: 'wonder' });
    const second = await client.refreshTokenGrant(config, first.refresh_token, { scope: 'write' });
    expect(await client.tokenIntrospection(config, second.access_token)).toMatchObject({
      active: true,
      sub: 'ann',
      scope: 'write',
    });
    expect((await client.tokenIntrospection(config, second.refresh_token)).active).toBe(true);

    for (const token of [own.access_token, second.refresh_token]) await client.tokenRevocation(config, token);
    for (const { access_token } of [own, second])
      expect(await client.tokenIntrospection(config, access_token)).toEqual({ active: false });
    await expect(client.refreshTokenGrant(config, second.refresh_token)).rejects.toMatchObject({
      error: 'invalid_grant',
    });
  },
);

test('jose verifies a token from jwks.json alone, and the jwt mechanism by discovery', async () => {
  const { port, issuer } = await start('/auth');
  const tokens = await serviceAt(port).logIn();
  const { payload } = await jwtVerify(tokens.access_token, createRemoteJWKSet(new URL(`${issuer}/jwks.json`)), {
    issuer,
    audience: 'shop',
  });
  expect(payload).toMatchObject({ sub: 'ann', roles: ['ADMIN'] });
  const other = await serve('node', {
    mechanisms: { sso: { type: 'jwt', issuer, audience: 'shop' } },
    chains: { authenticate: 'sso', rules: { access: { role: 'ADMIN' } } },
  });
  expect(await serviceAt(other.port).who(tokens)).toBe('ann');
});
