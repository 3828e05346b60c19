import { generateKeyPairSync } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { createGate } from 'gatechain';
import { describe, expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { folderWith } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { freePort } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { serveRecipe } from '../support/recipes.js';
import { PAGE, RULES, visitorOf, withForm } from '../support/visitor.js';

const signOn = (issuer, config = {}) => ({
  type: 'oidc',
  issuer,
  clientId: 'shop',
  clientSecret: 'PRIVATE',
  claims: { roles: 'groups' },
  ...config,
});

async function start(config = {}, { client = {}, host = 'node', more = {}, mechanism = signOn } = {}) {
  const port = await freePort();
  const op = await startOidc(`http://127.0.0.1:${port}`, client);
  const policy = {
    mechanisms: { sso: mechanism(op.issuer, config) },
    chains: { authenticate: 'sso', rules: RULES },
    ...more,
  };
  const app = await serve(host, policy, { ports: [port] });
  const visitor = visitorOf(port);
  const leave = async (who = visitor) => (await who.call('GET /login/sso?next=/a', PAGE)).headers.location;
  const logIn = async () => visitor.call(`GET ${await op.approve(await leave())}`, PAGE);
  return { ...app, op, policy, visitor, leave, logIn };
}

test.each(['gateway', 'express5', 'fastify', 'koa', 'hono5', 'nest on fastify'])(
  'a person picks one of two providers and comes back, and a script gets 401 or the URL, in %s',
  async (host) => {
    const port = await freePort();
    const op = await startOidc(`http://127.0.0.1:${port}`);
    const { call } = await serveRecipe(
      'several-providers',
      { ISSUER: op.issuer, PARTNER_URL: op.issuer, CLIENT_SECRET: 'PRIVATE' },
      { host, ports: [port] },
    );
    expect([(await call('GET /a')).status, (await call('GET /a', PAGE)).headers.location]).toEqual([
      401,
      '/login?next=/a',
    ]);
    expect((await call('GET /login?next=/a', PAGE)).text).toMatch(
      /href="\/login\/staff\?next=\/a">Log in with Staff.*href="\/login\/partners\?next=\/a"/s,
    );
    for (const [name, admin] of [
      ['staff', 'ann'],
      ['partners', 403],
    ]) {
      const visitor = visitorOf(port);
      const { url } = (await visitor.call(`GET /login/${name}?next=/a%3Fb`, { accept: 'application/json' })).json;
      expect(Object.fromEntries(new URL(url).searchParams)).toMatchObject({
        code_challenge_method: 'S256',
        state: expect.any(String),
      });
      expect((await visitor.call(`GET ${await op.approve(url)}`, PAGE)).headers.location).toBe('/a?b');
      expect([await visitor.who(), await visitor.who('/admin/a'), [...visitor.jar.keys()]]).toEqual([
        'ann',
        admin,
        ['gatechain', 'gatechain-rounds'],
      ]);
    }
  },
);

describe('a login that goes wrong gives a page, no session and no redirect', () => {
  const expectFailure = async (answer, visitor, status = 401) => {
    expect([answer.status, answer.headers.location, visitor.jar.has('gatechain')]).toEqual([status, undefined, false]);
    expect(answer.text).toMatch(/Login failed.*Try again/s);
  };

  test('when consent is denied', async () => {
    const { op, leave, visitor, logs } = await start();
    const answer = await visitor.call(`GET ${await op.approve(await leave(), { consents: false })}`, PAGE);
    await expectFailure(answer, visitor);
    expect([answer.text, logs.at(-1).reason]).toEqual([
      expect.stringContaining('cancelled'),
      expect.stringContaining('access_denied'),
    ]);
  });

  test('with a wrong state, in another browser, or with the code of another attempt', async () => {
    const { op, leave, visitor, port, logs } = await start();
    const other = visitorOf(port);
    const [callback, ofOther] = [
      await op.approve(await leave()),
      new URL(await leave(other)).searchParams.get('state'),
    ];
    await expectFailure(await visitor.call(`GET ${callback.replace('state=', 'state=x')}`, PAGE), visitor);
    await expectFailure(await other.call(`GET ${callback}`, PAGE), other);
    await expectFailure(await other.call(`GET ${callback.replace(/state=[^&]+/, `state=${ofOther}`)}`, PAGE), other);
    expect(logs.at(-1).reason).toContain('invalid_grant');
    expect(JSON.stringify(logs)).not.toMatch(new RegExp(`PRIVATE|${/code=([^&]+)/.exec(callback)[1]}`));
  });

  test('when the callback is replayed, is late, or names another issuer', async () => {
    const wait = clock();
    const { op, leave, visitor, port } = await start();
    const callback = await op.approve(await leave());
    const [copy, late, mixed] = [visitor.copy(), visitorOf(port), visitorOf(port)];
    expect((await visitor.call(`GET ${callback}`, PAGE)).status).toBe(303);
    await expectFailure(await copy.call(`GET ${callback}`, PAGE), copy);
    await expectFailure(
      await mixed.call(`GET ${(await op.approve(await leave(mixed))).replace('iss=', 'iss=x')}`, PAGE),
      mixed,
    );
    const url = await leave(late);
    wait(11);
    await expectFailure(await late.call(`GET ${await op.approve(url)}`, PAGE), late);
  });

  test('with a wrong secret, which the log names', async () => {
    const { logIn, visitor, logs } = await start({ clientSecret: 'wrong' });
    await expectFailure(await logIn(), visitor);
    expect(logs.at(-1).reason).toContain('check clientId, clientSecret and clientAuth');
  });

  test('while the provider is down, which stops neither the start nor other routes', async () => {
    const wait = clock();
    const { op, visitor, leave, logIn } = await start();
    op.isDown = true;
    await expectFailure(await visitor.call('GET /login/sso', PAGE), visitor, 503);
    expect(await visitor.who('/public/a')).toBe(null);
    op.isDown = false;
    wait(1);
    const callback = await op.approve(await leave());
    op.isDown = true;
    await expectFailure(await visitor.call(`GET ${callback}`, PAGE), visitor, 503);
    op.isDown = false;
    expect((await logIn()).status).toBe(303);
  });
});

test('several tabs log in at once, and attempts that are never finished do not pile up', async () => {
  const { op, visitor } = await start();
  const urls = [];
  for (let tab = 0; tab < 6; tab++)
    urls.push((await visitor.call(`GET /login/sso?next=/tab/${tab}`, PAGE)).headers.location);
  expect([visitor.jar.size, (await visitor.call('GET /public/a')).json.headers.cookie]).toEqual([3, undefined]);
  for (const tab of [4, 5])
    expect((await visitor.call(`GET ${await op.approve(urls[tab])}`, PAGE)).headers.location).toBe(`/tab/${tab}`);
});

const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });

test.each([
  [{ clientAuth: 'post' }, { token_endpoint_auth_method: 'client_secret_post' }, { client_secret: 'PRIVATE' }],
  [{ clientAuth: 'none' }, { token_endpoint_auth_method: 'none' }, { client_id: 'shop' }],
  [
    { clientAuth: 'privateKey', privateKey: privateKey.export({ type: 'pkcs8', format: 'pem' }) },
    { token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [publicKey.export({ format: 'jwk' })] } },
    { client_assertion: expect.any(String) },
  ],
  [
    { tokenParams: { tenant: 'a' }, tokenHeaders: { 'X-Tenant': 'b' } },
    {},
    { tenant: 'a', headers: { 'x-tenant': 'b' } },
  ],
])('the token request can be adjusted (%#)', async (config, client, request) => {
  const { logIn, op } = await start(config, { client });
  expect([(await logIn()).status, op.tokenRequests]).toMatchObject([303, [request]]);
});

test('relayed tokens are refreshed once across instances, and are neither in the browser nor readable in the store', async () => {
  const wait = clock();
  const folder = folderWith();
  const { logIn, op, visitor, policy } = await start(
    { relay: true },
    { host: 'gateway', more: { store: { type: 'sqlite', path: `${folder}/store.db` } } },
  );
  const instances = [visitor.port, (await serve('gateway', policy)).port];
  const answer = await logIn();
  const relayed = async (n) =>
    (await Object.assign(visitor.copy(), { port: instances[n % 2] }).call('GET /a', { authorization: 'Bearer own' }))
      .json.headers?.authorization;
  const first = await relayed(0);
  expect(await op.userOf(first)).toBe('ann');

  wait(6);
  const renewed = new Set(await Promise.all(Array.from({ length: 16 }, (_, n) => relayed(n))));
  expect([renewed.size, renewed.has(first), op.tokenRequests.map(({ grant_type }) => grant_type)]).toEqual([
    1,
    false,
    ['authorization_code', 'refresh_token'],
  ]);
  const visible =
    JSON.stringify([answer, [...visitor.jar]]) +
    readdirSync(folder).map((name) => readFileSync(`${folder}/${name}`, 'latin1'));
  expect([op.issued.length, op.issued.filter((token) => visible.includes(token))]).toEqual([6, []]);

  wait(6);
  op.isDown = true;
  expect([await visitor.who(), await visitor.who('/public/a')]).toEqual([503, null]);
  op.isDown = false;
  expect(await op.userOf(await relayed(1))).toBe('ann');
  wait(6);
  await (await op.provider.RefreshToken.find(op.issued.at(-2))).destroy();
  expect([await visitor.who(), await visitor.who()]).toEqual([401, 401]);
});

test("beside a form, the provider is offered on its page, and its logout leads to the provider's", async () => {
  const { directories, mechanisms } = withForm();
  const { policy, op, port } = await start({ logout: { idTokenHint: true } });
  const chains = { authenticate: ['sso', 'web'], rules: RULES };
  const app = await serve('node', {
    directories,
    chains,
    mechanisms: { ...mechanisms, sso: { ...policy.mechanisms.sso, baseUrl: `http://127.0.0.1:${port}` } },
  });
  const visitor = visitorOf(app.port);
  expect((await visitor.call(`GET ${(await visitor.call('GET /a', PAGE)).headers.location}`, PAGE)).text).toMatch(
    /name="password".*Log in with sso/s,
  );
  await visitor.call(`GET ${await op.approve((await visitor.call('GET /login/sso', PAGE)).headers.location)}`, PAGE);
  const onward = new URL((await visitor.post('/logout')).headers.location);
  expect([onward.origin, onward.searchParams.get('id_token_hint'), await visitor.who()]).toEqual([
    op.issuer,
    op.issued[2],
    401,
  ]);
});

test('a callback that falls to another chain, and a cookie that would loop, stop the start', async () => {
  const mechanisms = { sso: signOn('https://id.example.com') };
  const own = { authenticate: 'sso', rules: RULES };
  await expect(
    createGate({ mechanisms, chains: [{ match: '/login/*/callback', rules: [] }, own] }),
  ).rejects.toMatchObject({
    findings: [{ code: 'unreachable-endpoint', example: { url: '/login/sso/callback' } }],
  });
  await expect(createGate({ mechanisms, chains: own, session: { cookie: { sameSite: 'strict' } } })).rejects.toThrow(
    /sent there again/,
  );
  const two = { ...mechanisms, other: mechanisms.sso };
  await expect(
    createGate({ mechanisms: two, ignore: 'GET /login', chains: { ...own, authenticate: ['sso', 'other'] } }),
  ).rejects.toThrow(/choice of provider/);
});
