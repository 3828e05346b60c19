import { createServer } from 'node:http';
import Provider from 'oidc-provider';
import { expect, test } from 'vitest';
import { serve } from '../support/hosts.js';
import { basic, bearer, listen } from '../support/http.js';

test('jwt accepts a token from a real oidc-provider, found by discovery', async () => {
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
      devInteractions: { enabled: false },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_context, audience) => ({ scope: 'read', audience, accessTokenFormat: 'jwt' }),
      },
    },
  });
  server.on('request', provider.callback());
  const tokenFor = async (resource) => {
    const body = new URLSearchParams({ grant_type: 'client_credentials', scope: 'read', resource });
    const response = await fetch(`${issuer}/token`, { method: 'POST', headers: basic('robot', 'secret'), body });
    return bearer((await response.json()).access_token);
  };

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
