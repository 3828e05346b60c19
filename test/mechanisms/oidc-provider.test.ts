import { createServer } from 'node:http';
import Provider from 'oidc-provider';
import { expect, test } from 'vitest';
import { serve } from '../support/hosts.js';
import { basic, bearer, listen } from '../support/http.js';

async function startProvider() {
  const { server, url: issuer } = await listen(createServer());
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'robot',
        client_secret: 'secret',
        grant_types: ['client_credentials'],
        redirect_uris: [],
        response_types: [],
      },
    ],
    scopes: ['openid', 'read'],
    ttl: { ClientCredentials: 600 },
    features: {
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      devInteractions: { enabled: false },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_context, audience) => ({ scope: 'read', audience, accessTokenFormat: 'jwt' }),
      },
    },
  });
  server.on('request', provider.callback());
  const tokenFor = async (resource) => {
    const body = new URLSearchParams({
      grant_type: 'client_credentials',
      scope: 'read',
      ...(resource && { resource }),
    });
    const response = await fetch(`${issuer}/token`, { method: 'POST', headers: basic('robot', 'secret'), body });
    return bearer((await response.json()).access_token);
  };

  return { issuer, tokenFor };
}

test('jwt accepts a token from a real oidc-provider, found by discovery', async () => {
  const { issuer, tokenFor } = await startProvider();
  const { call } = await serve('gateway', {
    mechanisms: { sso: { type: 'jwt', issuer, audience: 'urn:shop' } },
    chains: { authenticate: 'sso', rules: { access: { scope: 'read', all: 'client' } } },
  });
  expect((await call('GET /', await tokenFor('urn:shop'))).json.headers).toMatchObject({
    'x-auth-user': 'robot',
    'x-auth-scopes': 'read',
  });
  expect((await call('GET /', await tokenFor('urn:other'))).status).toBe(401);
});

test('introspection works against a real oidc-provider', async () => {
  const { issuer, tokenFor } = await startProvider();
  const start = (clientSecret) =>
    serve('node', {
      mechanisms: {
        sso: {
          type: 'introspection',
          url: `${issuer}/token/introspection`,
          clientId: 'robot',
          clientSecret,
          cache: false,
          requireTokenType: true,
        },
      },
      chains: { authenticate: 'sso', rules: { access: { scope: 'read', all: 'client' } } },
    });
  const [{ call }, opaque] = [await start('secret'), await tokenFor()];
  expect((await call('GET /', opaque)).json.user).toBe('robot');
  expect([
    (await call('GET /', bearer('unknown'))).status,
    (await call('GET /', await tokenFor('urn:shop'))).status,
  ]).toEqual([401, 401]);
  expect((await (await start('wrong')).call('GET /', opaque)).status).toBe(503);
  const body = new URLSearchParams({ token: opaque.authorization.slice(7) });
  await fetch(`${issuer}/token/revocation`, { method: 'POST', headers: basic('robot', 'secret'), body });
  expect((await call('GET /', opaque)).status).toBe(401);
});
