import { hash } from '@node-rs/argon2';
import { describe, expect, test, vi } from 'vitest';
import { docExample, folderWith, loadYaml } from '../support/files.js';
import { HOSTS, serve } from '../support/hosts.js';
import { basic, bearer, freePort, send } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { inSeconds, startIssuer } from '../support/tokens.js';

const ANN_HASH = await hash('wonder');
const ACME_KEY = 'opaque-token-of-acme';

describe.each(HOSTS)('recipes in %s', (host) => {
  async function recipe(id, { env = {}, ports = [0] } = {}) {
    const issuer = await startIssuer();
    const text = docExample(id);
    const app = await serve(host, await loadYaml(text, { ISSUER: issuer.url, ANN_HASH, ACME_KEY, ...env }), { ports });
    const as = async (claims) => bearer(await issuer.token(claims));
    const status = async (...args) => (await app.call(...args)).status;
    return { ...app, issuer, as, status, member: await as({}), expired: await as({ exp: inSeconds(-60) }) };
  }

  test('the method decides, and GET covers HEAD', async () => {
    const { status, member } = await recipe('open-one-method');
    expect(await status('POST /session')).toBe(200);
    expect(await status('DELETE /session')).toBe(401);
    expect(await status('DELETE /session', member)).toBe(200);
    expect(await status('GET /things')).toBe(200);
    expect(await status('HEAD /things')).toBe(200);
    expect(await status('PUT /things')).toBe(401);
  });

  test('a mechanism is not called outside its chain', async () => {
    const { call, status, member, issuer } = await recipe('tokens-under-api');
    expect((await call('GET /home', member)).json).toMatchObject({ user: null, headers: member });
    expect(issuer.requests).toEqual([]);
    expect(await status('GET /api/orders')).toBe(401);
    expect((await call('GET /api/orders', member)).json.user).toBe('ann');
  });

  test('a stale credential does not break a public route, and goes no further', async () => {
    const { call, expired } = await recipe('public-route');
    const stale = [expired, basic('ann', 'wrong'), { cookie: `theme=dark; token=${expired.authorization.slice(7)}` }];
    for (const headers of stale) {
      for (const line of ['POST /login', 'GET /health']) {
        const { status, json } = await call(line, headers);
        expect([status, json.user, json.headers.authorization]).toEqual([200, null, undefined]);
        expect(json.headers.cookie).toBe(headers.cookie && 'theme=dark');
      }
      expect((await call('GET /catalog/1', headers)).json).toMatchObject({ status: 401, code: 'invalid_credentials' });
      expect((await call('POST /webhook', headers)).json).toMatchObject({ user: null, headers });
    }
    expect((await call('GET /catalog/1')).status).toBe(200);
  });

  test('guests and members share an endpoint', async () => {
    const { call, member, expired } = await recipe('guests-and-members');
    expect((await call('GET /feed', member)).json.user).toBe('ann');
    expect((await call('GET /feed', expired)).json.user).toBeNull();
    const guest = await call('GET /feed');
    expect(guest.json.user).toBeNull();
    if (host !== 'gateway')
      expect(guest.json.principal).toEqual({ anonymous: true, roles: [], authorities: [], scopes: [] });
  });

  test('ignore runs nothing, while permitAll keeps headers, filters and identity', async () => {
    const { call, member, logs, issuer } = await recipe('ignore-or-permit-all');
    const file = await call('GET /static/app.css', member);
    expect([file.status, file.json.user, file.headers['x-content-type-options']]).toEqual([200, null, undefined]);
    expect(issuer.requests).toEqual([]);
    const page = await call('GET /about', member);
    expect([page.json.user, page.headers['x-content-type-options']]).toEqual(['ann', 'nosniff']);
    await vi.waitFor(() =>
      expect(logs).toMatchObject([{ filter: 'requests', path: '/about', status: 200, user: 'ann' }]),
    );
  });

  test('filters run where only and except say, once', async () => {
    const { call, status, logs } = await recipe('filter-on-some-paths');
    const us = { 'x-country-code': 'US' };
    expect(await status('GET /shop', us)).toBe(200);
    expect((await call('GET /shop')).json).toMatchObject({ status: 400, code: 'header_required' });
    expect(await status('GET /shop', { 'x-country-code': 'FR' })).toBe(400);
    expect(await status('GET /health')).toBe(200);
    expect(await status('GET /faq/1', us)).toBe(200);
    expect(await status('GET /faq/2')).toBe(400);
    const audited = () => logs.filter(({ filter }) => filter === 'audit').map((line) => `${line.path} ${line.status}`);
    await vi.waitFor(() => expect(audited().sort()).toEqual(['/faq/1 200', '/faq/2 400', '/health 200']));
  });

  test.each([
    ['separate chains', 'jwt-and-opaque', 401],
    ['one chain', 'jwt-and-opaque-in-one-chain', 403],
  ])('JWTs and opaque tokens share Authorization in %s', async (_name, id, refused) => {
    const { call, status, member } = await recipe(id);
    expect((await call('GET /custom/a', bearer(ACME_KEY))).json.user).toBe('acme');
    expect((await call('GET /other', member)).json.user).toBe('ann');
    expect(await status('GET /custom/a', member)).toBe(refused);
    expect(await status('GET /other', bearer(ACME_KEY))).toBe(refused);
    expect(await status('GET /custom/a', bearer('unknown'))).toBe(401);
  });

  test('either of two mechanisms works, and a missing credential is 401', async () => {
    const { call, status, member } = await recipe('two-ways');
    expect((await call('GET /a', member)).json.user).toBe('ann');
    expect((await call('GET /a', basic('ann', 'wonder'))).json.user).toBe('ann');
    const none = await call('GET /a');
    expect([none.status, none.headers['www-authenticate']]).toEqual([
      401,
      'Bearer realm="sso", Basic realm="password", charset="UTF-8"',
    ]);
    expect((await call('GET /internal/a', { 'x-api-key': ACME_KEY })).json.user).toBe('acme');
    expect(await status('GET /internal/a')).toBe(401);
    expect(await status('GET /internal/a', member)).toBe(401);
    expect(await status('GET /a', { 'x-api-key': ACME_KEY })).toBe(401);
  });

  test('the HTML form of a URL is open and every other is guarded', async () => {
    const { status, member } = await recipe('json-and-html');
    expect(await status('GET /reports/1', { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' })).toBe(200);
    for (const accept of ['application/json', '*/*', 'text/*', 'text/html;q=0.5, application/json', 'text/html;q=0']) {
      expect(await status('GET /reports/1', { accept }), accept).toBe(401);
    }
    expect(await status('GET /reports/1')).toBe(401);
    expect(await status('GET /reports/1', { accept: 'application/json', ...member })).toBe(200);
  });

  test('all but a regex is guarded, and the management port has its own rules', async () => {
    const port = await freePort();
    const { status } = await recipe('management-port', {
      env: { MANAGEMENT_PORT: String(port) },
      ports: [0, port],
    });
    expect(await status('GET /v2/docs/intro')).toBe(200);
    expect(await status('GET /v2/docsx')).toBe(401);
    expect(await status('GET /metrics', { host: `127.0.0.1:${port}` })).toBe(401);
    expect((await send(port, 'GET /metrics')).status).toBe(200);
    expect((await send(port, 'GET /v2/docs')).status).toBe(403);
  });

  test('extra headers are on the API alone, refusals included', async () => {
    const { call, member } = await recipe('api-headers');
    for (const headers of [member, {}]) {
      const answer = await call('GET /api/a', headers);
      expect([answer.headers['x-api-version'], answer.headers['x-powered-by']]).toEqual(['2', undefined]);
    }
    expect((await call('GET /home')).headers['x-api-version']).toBeUndefined();
  });

  test('guests only, nobody, machines only and a scope', async () => {
    const { call, status, member, as } = await recipe('kinds-of-access');
    expect([await status('GET /signup'), await status('GET /signup', member)]).toEqual([200, 403]);
    expect([await status('DELETE /orders/1'), await status('DELETE /orders/1', member)]).toEqual([403, 403]);
    const machine = await as({ sub: 'robot', client_id: 'robot' });
    expect([await status('GET /sync', machine), await status('GET /sync', member), await status('GET /sync')]).toEqual([
      200, 403, 401,
    ]);
    expect(await status('GET /orders/1', await as({ scope: 'openid orders:read' }))).toBe(200);
    const lacking = await call('GET /orders/1', member);
    expect([lacking.status, lacking.headers['www-authenticate']]).toEqual([
      403,
      'Bearer realm="sso", error="insufficient_scope", scope="orders:read"',
    ]);
  });

  test('roles come from a nested claim, and errors have their own body', async () => {
    const { call, status, as } = await recipe('own-error-body');
    expect(await status('GET /a', await as({ realm_access: { roles: ['ADMIN'] } }))).toBe(200);
    expect((await call('GET /a', await as({ roles: ['ADMIN'] }))).json).toEqual({
      ok: false,
      error: 'forbidden',
      status: 403,
    });
    const anonymous = await call('GET /a');
    expect(anonymous.json).toEqual({ ok: false, error: 'unauthenticated', help: 'Log in at https://id.example.com' });
    expect([anonymous.status, anonymous.headers['www-authenticate']]).toEqual([401, 'Bearer realm="sso"']);
  });

  test('a preflight needs no token, and the 401 carries CORS headers', async () => {
    const { call, reached } = await recipe('cors');
    const origin = 'https://app.example.com';
    const preflight = await call('OPTIONS /a', {
      origin,
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'Authorization',
    });
    expect(preflight).toMatchObject({
      status: 204,
      headers: {
        'access-control-allow-origin': origin,
        'access-control-allow-methods': 'PUT',
        'access-control-allow-headers': 'authorization',
        'access-control-max-age': '600',
      },
    });
    expect(await call('PUT /a', { origin })).toMatchObject({
      status: 401,
      headers: {
        'access-control-allow-origin': origin,
        'access-control-expose-headers': 'WWW-Authenticate',
        vary: 'Origin',
      },
    });
    expect(reached).toEqual([]);
  });

  test('the log of a 403 names chain, rule, line and what was lacking', async () => {
    const { call, as, logs } = await recipe('why-403');
    const { json } = await call('GET /api/admin/users', await as({ sub: 'bob', roles: ['STAFF'] }));
    expect(json).toEqual({
      type: 'about:blank',
      title: 'Forbidden',
      status: 403,
      code: 'forbidden',
      detail: 'Access is denied.',
    });
    const { source, ...shown } = JSON.parse(docExample('why-403-log'));
    expect(logs.find(({ msg }) => msg === 'refused')).toMatchObject({
      chain: 'api',
      rule: 1,
      ...shown,
      source: expect.stringMatching(new RegExp(`${source}$`)),
    });
  });
});

test('explain answers "why is this 403?" as the recipe shows', async () => {
  const [command, ...expected] = docExample('why-403-output').split('\n');
  const cwd = folderWith({ 'gatechain.yaml': docExample('why-403') });
  expect(await runCli(command.split(' ').slice(2), { cwd })).toEqual({
    code: 0,
    stdout: expected.join('\n'),
    stderr: '',
  });
});
