import { describe, expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { serve } from '../support/hosts.js';
import { basic, bearer, listen } from '../support/http.js';
import { inSeconds, sign } from '../support/tokens.js';
import { RULES } from '../support/visitor.js';

const TOKEN = 'token-of-ann';
const reply =
  (body, status = 200) =>
  (_req, res) =>
    res.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));

async function start(type, answer, config = {}) {
  const service = { answer, calls: [] };
  const { url, close } = await listen(async (req, res) => {
    service.calls.push({ authorization: req.headers.authorization, body: String(await req.toArray()) });
    service.answer(req, res);
  });
  const own = type === 'introspection' && { clientId: 'the shop', clientSecret: 'PRIVATE:+' };
  const app = await serve('node', {
    mechanisms: { auth: { type, url, ...own, ...config } },
    chains: { authenticate: 'auth', rules: RULES },
  });
  const status = async (path = '/a', token = TOKEN) => (await app.call(`GET ${path}`, bearer(token))).status;
  return { ...app, service, close, status };
}

describe.each([
  ['remote', { name: 'ann' }, reply('', 401)],
  ['introspection', { active: true, sub: 'ann' }, reply({ active: false })],
])('%s', (type, good, refusal) => {
  test('makes one call for parallel requests, and lags a logout by its cache time', async () => {
    const wait = clock();
    const { service, status } = await start(type, reply(good), { cache: '1m' });
    expect(new Set(await Promise.all(Array.from({ length: 20 }, () => status())))).toEqual(new Set([200]));
    service.answer = refusal;
    expect([await status(), service.calls.length, await status('/a', 'other')]).toEqual([200, 1, 401]);
    wait(1);
    expect(await status()).toBe(401);
  });

  test('keeps no answer past the end of the token, whoever states it', async () => {
    const wait = clock();
    const stated = await start(type, reply({ ...good, exp: inSeconds(30) }), { cache: '1h' });
    const [silent, jwt] = [await start(type, reply(good), { cache: '1h' }), await sign({ exp: inSeconds(30) })];
    expect([await stated.status(), await silent.status('/a', jwt)]).toEqual([200, 200]);
    for (const { service } of [stated, silent]) service.answer = refusal;
    wait(0.5);
    expect([await stated.status(), await silent.status('/a', jwt)]).toEqual([401, 401]);
  });

  test.each([
    ['is down', undefined],
    ['is slow', () => {}],
    ['stalls in its body', (_req, res) => res.write('{')],
    ['fails', reply(good, 500)],
    ['is not found', reply(good, 404)],
    ['redirects', (_req, res) => res.writeHead(302, { location: '/login' }).end()],
    ['sends a page', reply('<html>Welcome</html>')],
    ['sends nothing', reply('')],
    ['sends null', reply('null')],
    ['sends something else', reply({ status: 'ok', active: 'true' })],
    ['sends too much', reply({ ...good, more: 'x'.repeat(1_100_000) })],
  ])('gives 503 when the service %s, keeps public routes up, and recovers', async (_what, answer) => {
    const { status, close, service, logs } = await start(type, answer, { timeout: '300ms' });
    if (!answer) close();
    expect([await status(), await status('/public/a')]).toEqual([503, 200]);
    expect(JSON.stringify(logs)).not.toMatch(new RegExp(`${TOKEN}|PRIVATE`));
    service.answer = reply(good);
    await expect.poll(status).toBe(answer ? 200 : 503);
  });
});

test("remote sends the caller's Authorization, reads other shapes by claims, and keeps a password from the application", async () => {
  const body = { user: { id: 7, groups: ['ADMIN'] } };
  const { call, service } = await start('remote', reply(body), { claims: { name: 'user.id', roles: 'user.groups' } });
  expect((await call('GET /admin/a', { authorization: 'Token abc' })).json).toMatchObject({
    user: '7',
    headers: { authorization: 'Token abc' },
    principal: { claims: body },
  });
  expect((await call('GET /a', basic('ann', 'wonder'))).json.headers.authorization).toBeUndefined();
  expect((await call('POST /a', { ...basic('ann', 'wonder'), origin: 'https://other.example' })).json.code).toBe(
    'csrf',
  );
  expect([(await call('GET /a')).status, service.calls.map(({ authorization }) => authorization)]).toEqual([
    401,
    ['Token abc', basic('ann', 'wonder').authorization],
  ]);
  service.answer = reply('', 403);
  expect((await call('GET /public/a', bearer('bad'))).json.headers.authorization).toBeUndefined();
});

test('introspection asks as RFC 7662 says, and takes only bearer access tokens for this service', async () => {
  const { service, status } = await start('introspection', undefined, { audience: 'shop', cache: false });
  const statusFor = (members) => {
    service.answer = reply({ active: true, username: 'ann', aud: ['shop'], ...members });
    return status('/a', 'a+b/c=');
  };
  expect([await statusFor({}), service.calls]).toEqual([
    200,
    [{ ...basic('the%20shop', 'PRIVATE%3A%2B'), body: 'token=a%2Bb%2Fc%3D&token_type_hint=access_token' }],
  ]);
  for (const members of [
    { aud: 'other' },
    { aud: undefined },
    { token_type: 'refresh_token' },
    { cnf: { jkt: 'a' } },
    { exp: 1 },
  ])
    expect(await statusFor(members), JSON.stringify(members)).toBe(401);
});
