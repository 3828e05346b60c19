import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { HOSTS, openGate, serve } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const limited = (config) => ({
  mechanisms: { sso: secretJwt },
  filters: { api: { type: 'rateLimit', limit: 2, ...config } },
  chains: { authenticate: 'sso', filters: 'api', rules: { access: 'permitAll' } },
});

test.each(HOSTS)('tells what is left, refuses the rest, and starts again, in %s', async (host) => {
  const wait = clock();
  const { call, gate } = await serve(host, limited());
  expect([
    gate.explain({ method: 'GET', url: '/a', ip: '127.0.0.1' }).filters,
    await gate.allows({ url: '/a', ip: '127.0.0.1' }),
  ]).toEqual([['api'], true]);
  expect([await call('GET /a'), await call('GET /a'), await call('GET /a')]).toMatchObject([
    { status: 200, headers: { ratelimit: '"api";r=1;t=60', 'ratelimit-policy': '"api";q=2;w=60' } },
    { status: 200 },
    { status: 429, json: { code: 'rate_limited' }, headers: { ratelimit: '"api";r=0;t=60', 'retry-after': '60' } },
  ]);
  wait(1);
  expect((await call('GET /a')).status).toBe(200);
});

test.each([
  [
    'address',
    () => [
      [{}, '2001:db8::1'],
      [{}, '2001:db8::2'],
      [{}, '2001:db8:1::1'],
    ],
  ],
  [
    'principal',
    async () => [
      [bearer(await sign()), '192.0.2.1'],
      [bearer(await sign()), '192.0.2.2'],
      [bearer(await sign({ sub: 'bob' })), '192.0.2.1'],
    ],
  ],
  [
    'principal',
    () => [
      [{}, '192.0.2.1'],
      [bearer('bad'), '192.0.2.1'],
      [{}, '192.0.2.2'],
    ],
  ],
  [
    { header: 'X-Tenant' },
    () => [
      [{ 'x-tenant': 'a' }, '192.0.2.1'],
      [{ 'x-tenant': 'a' }, '192.0.2.2'],
      [{}, '192.0.2.1'],
    ],
  ],
])('by %j, one caller is one and another is another, also after a reload', async (by, callers) => {
  const { decide, gate } = await openGate(limited({ limit: 1, by }));
  const statuses = [];
  for (const [headers, ip] of await callers()) {
    statuses.push((await decide('GET /a', headers, { ip })).status);
    await gate.reload(limited({ limit: 1, by }));
  }
  expect(statuses).toEqual([null, 429, null]);
});

test('counting principals before they are known stops the start', async () => {
  await expect(createGate(limited({ by: 'principal', phase: 'before' }))).rejects.toThrow(/nobody has been identified/);
});
