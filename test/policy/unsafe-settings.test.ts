import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';

const withCors = (cors) => ({ chains: { cors, rules: { access: 'permitAll' } } });

test.each([
  [withCors({ origins: 'https://*.com' }), /everybody's sites/],
  [withCors({ origins: 'https://a.example', credentials: true, exposeHeaders: '*' }), /List the headers/],
  [
    {
      mechanisms: {
        a: {
          type: 'oidc',
          clientId: 'a',
          clientSecret: 'b',
          issuer: 'https://id.example/.well-known/openid-configuration',
        },
      },
    },
    /not the issuer/,
  ],
  [{ store: { type: 'redis', url: 'redis://127.0.0.1:1/2', cluster: true } }, /only database 0/],
])('%j is refused', async (policy, message) => {
  await expect(createGate(policy)).rejects.toThrow(message);
});

test('a short API key is named in the log, and not shown', async () => {
  const keys = { weak: { key: 'PRIVATE' }, strong: { key: 'a'.repeat(16) } };
  const { logs } = await openGate({
    mechanisms: { a: { type: 'apiKey', keys } },
    chains: { authenticate: 'a', rules: { access: 'client' } },
  });
  expect([logs.length, logs[0].reason]).toEqual([1, expect.stringMatching(/^the key of weak (?!.*PRIVATE)/)]);
});
