import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { ann, mechanisms, robot, withRules } from '../support/callers.js';
import { clock } from '../support/clock.js';
import { folderWith } from '../support/files.js';
import { openGateway } from '../support/hosts.js';
import { bearer, freePort, send } from '../support/http.js';
import { runCli, startServe } from '../support/processes.js';
import { secretJwt } from '../support/tokens.js';
import { visitorOf, withForm } from '../support/visitor.js';

const RULES = [
  { match: ['GET /public/**', { host: 'open.example' }, { ip: '10.0.0.0/8' }], access: 'permitAll' },
  { match: '/admin/**', access: { role: 'ADMIN' } },
  { access: 'authenticated' },
];
const IDENTITY = ['user', 'roles', 'authorities', 'scopes', 'via'].map((name) => `x-auth-${name}`);
const FROM_CLIENT = { 'x-forwarded-for': '203.0.113.9', 'x-forwarded-proto': 'http' };

/** The check that each proxy's documentation describes. */
function asking(proxy, line, headers) {
  const [method, uri] = line.split(' ');
  if (proxy === 'envoy') return [line, { ...FROM_CLIENT, host: 'shop.example', 'content-length': '0', ...headers }];
  const original = { 'x-forwarded-method': method, 'x-forwarded-uri': uri, 'x-forwarded-host': 'shop.example' };
  return ['GET /check?ignored', { ...FROM_CLIENT, ...original, ...headers }];
}

async function start(proxy, chain = {}, more = {}, keys = {}) {
  const port = await freePort();
  const policy = withRules(RULES, chain, { trustedProxies: '127.0.0.1', ignore: '/css/**', ...more });
  const opened = await openGateway(policy, { forwardAuth: { listen: port, proxy, ...keys } });
  return { ...opened, port, check: (line, headers = {}) => send(port, ...asking(proxy, line, headers)) };
}

describe.each(['nginx', 'caddy', 'traefik', 'envoy'])('checks from %s', (proxy) => {
  const clientFault = proxy === 'nginx' ? 403 : 400;

  test('a pass is exactly 200, with every header that the proxy replaces', async () => {
    const { check } = await start(proxy);
    const forged = { 'x-auth-user': 'FORGED', 'x-auth-roles': 'FORGED', 'x-original-url': '/FORGED', cookie: 'a=1' };
    const member = await check('POST /a?b', { ...ann, ...forged, 'x-api-key': 'FORGED' });
    expect(member).toMatchObject({
      status: 200,
      text: '',
      headers: {
        ...ann,
        cookie: 'a=1',
        'x-auth-user': 'ann',
        'x-auth-roles': '',
        'x-api-key': '',
        'x-original-url': '',
      },
    });
    const guest = await check('GET /public/a', { ...bearer('FORGED'), ...forged });
    const ignored = await check('GET /css/a', { ...bearer('unread'), ...forged });
    for (const { headers } of [guest, ignored])
      expect(IDENTITY.map((name) => headers[name])).toEqual(['', '', '', '', '']);
    expect([guest.headers.authorization, ignored.headers.authorization]).toEqual(['', 'Bearer unread']);
    expect(JSON.stringify([member, guest, ignored])).not.toContain('FORGED');
    expect((await check('GET /a', robot)).headers).toMatchObject({ 'x-auth-user': 'robot', 'x-api-key': '' });
    if (proxy === 'envoy')
      expect(guest.headers['x-envoy-auth-headers-to-remove']).toMatch(/x-auth-user.*authorization/);
  });

  test('the original method, path, host and client decide', async () => {
    const { check } = await start(proxy);
    const status = async (...args) => (await check(...args)).status;
    expect([
      await status('POST /public/a'),
      await status('GET /ADMIN/a', ann),
      await status('GET /public/../admin'),
    ]).toEqual([401, 403, clientFault]);
    expect(await status('GET /a', { [proxy === 'envoy' ? 'host' : 'x-forwarded-host']: 'open.example' })).toBe(200);
    expect(await status('GET /a', { 'x-forwarded-for': '10.0.0.1' })).toBe(200);
    // What a client can send through the proxy.
    expect(
      await status('GET /a', {
        'x-forwarded-for': '10.0.0.1, 203.0.113.9',
        forwarded: 'for=10.0.0.1;host=open.example',
      }),
    ).toBe(401);
    const spoofed = { 'x-forwarded-host': 'open.example', 'x-forwarded-uri': '/public/a' };
    if (proxy === 'envoy') expect(await status('GET /a', spoofed)).toBe(401);
  });

  test('what the proxy would not remove is refused, on ignored paths too', async () => {
    const { check } = await start(proxy);
    for (const name of ['X-HTTP-Method-Override', 'x_auth_user', 'X.Auth.Roles', 'x_original_url'])
      expect((await check('GET /css/a', { [name]: 'a' })).status, name).toBe(clientFault);
    expect((await check('GET /public/a', { x_api_key: 'a' })).status).toBe(clientFault);
  });

  test('what the gate and the application could read differently is refused', async () => {
    const { check } = await start(proxy, {
      rules: [{ match: { header: { 'Content-Type': 'a/b' } }, access: 'permitAll' }, ...RULES],
    });
    const host = proxy === 'envoy' ? 'host' : 'x-forwarded-host';
    for (const headers of [
      { [host]: 'shop.example:80,open.example' },
      { 'content-type': ['a/b', 'c/d'] },
      { upgrade: 'h2c' },
      { x_forwarded_for: '10.0.0.1' },
    ])
      expect((await check('GET /public/a', headers)).status, Object.keys(headers)[0]).toBe(clientFault);
    if (proxy !== 'envoy') expect((await check('CONNECT /', ann)).status).toBe(clientFault);
  });

  test('a configuration that is out of date lets no unaccepted credential through', async () => {
    const { check } = await start(proxy);
    const old = { 'x-gate-replaces': 'authorization,cookie' };
    expect([
      (await check('GET /a', { ...old, ...ann })).status,
      (await check('GET /a', { ...old, ...ann, 'x-api-key': 'a' })).status,
    ]).toEqual([200, clientFault]);
  });

  test('a check from elsewhere is refused', async () => {
    const { check, logs } = await start(proxy, {}, { trustedProxies: '192.0.2.1' });
    expect([(await check('GET /css/a')).status, logs.at(-1).reason]).toEqual([
      403,
      expect.stringContaining('trustedProxies'),
    ]);
  });

  test("the gate's own answers are never taken for a pass", async () => {
    const { check } = await start(proxy, {
      cors: { origins: 'https://app.example' },
      requireHttps: { only: '/secure' },
    });
    const preflight = await check('OPTIONS /a', {
      origin: 'https://app.example',
      'access-control-request-method': 'PUT',
    });
    expect(preflight.status).toBe(proxy === 'envoy' ? 204 : 403);
    expect(await check('GET /secure?a&b')).toMatchObject({
      status: proxy === 'nginx' ? 401 : 308,
      headers: { location: 'https://shop.example/secure?a&b' },
    });
  });

  test('a remembered login goes on after a WebSocket, whose response may lose cookies', async () => {
    const listen = await freePort();
    const policy = withForm({ rememberMe: true }, {}, { trustedProxies: '127.0.0.1' });
    const visitor = visitorOf((await openGateway(policy, { forwardAuth: { listen, proxy } })).port);
    await visitor.logIn('bob', { remember: 'on' });
    const cookie = `gatechain-remember=${visitor.jar.get('gatechain-remember')}`;
    const who = async (headers) =>
      (await send(listen, ...asking(proxy, 'GET /a', { cookie, ...headers }))).headers['x-auth-user'];
    const wait = clock();
    expect(await who({ 'sec-websocket-key': 'a' })).toBe('bob');
    wait(5);
    expect(await who({})).toBe('bob');
  });

  test('a WebSocket from another origin is refused, though the proxy leaves Upgrade out', async () => {
    const { check } = await start(
      proxy,
      {},
      { mechanisms: { ...mechanisms, sso: { ...secretJwt, from: { cookie: 'token' } } } },
    );
    const headers = { cookie: `token=${ann.authorization.slice(7)}`, origin: 'https://evil.example' };
    expect([
      (await check('GET /a', headers)).status,
      (await check('GET /a', { ...headers, 'sec-websocket-key': 'a' })).status,
    ]).toEqual([200, 403]);
  });
});

test.each(['nginx', 'caddy', 'traefik'])(
  'a check from %s without one method and one target is refused',
  async (proxy) => {
    const { port } = await start(proxy);
    const whole = asking(proxy, 'GET /public/a', {})[1];
    for (const name of ['x-forwarded-method', 'x-forwarded-uri']) {
      const { [name]: value, ...without } = whole;
      for (const headers of [without, { ...whole, [name]: '' }, { ...whole, [name]: [value, value] }])
        expect((await send(port, 'GET /public/a', headers)).json.code).toBe('bad_request');
    }
    const { 'x-forwarded-for': _client, ...anonymous } = asking(proxy, 'GET /a', {})[1];
    expect((await send(port, 'GET /', anonymous)).json.code).toBe('bad_request');
  },
);

test("from ingress-nginx, a client's own X-Forwarded-Uri is not read", async () => {
  const { port } = await start('ingress-nginx');
  const claims = asking('nginx', 'GET /public/a', { 'x-forwarded-host': 'open.example' })[1];
  const status = async (headers) => (await send(port, 'GET /check', { ...claims, ...headers })).status;
  const original = (url) => ({ 'x-original-method': 'GET', 'x-original-url': url });
  expect([
    await status(original('http://shop.example/a')),
    await status(original('http://shop.example/public/a')),
    await status(original('/public/a')),
    await status({}),
  ]).toEqual([401, 200, 403, 403]);
});

test("a header that a custom filter sets must be listed, or the proxy would pass the client's", async () => {
  const filters = { own: { type: 'custom', run: ({ setRequestHeader }) => setRequestHeader('X-Tenant', 'acme') } };
  const unlisted = await start('caddy', { filters: 'own' }, { filters });
  expect((await unlisted.check('GET /public/a')).status).toBe(500);
  expect(unlisted.logs.at(-1).reason).toContain('gateway.forwardAuth.requestHeaders');
  const listed = await start('caddy', { filters: 'own' }, { filters }, { requestHeaders: 'X-Tenant' });
  expect((await listed.check('GET /public/a')).headers['x-tenant']).toBe('acme');
});

test('what forward-auth cannot keep stops the start', async () => {
  const more = {
    trustedProxies: [],
    mechanisms: { ...mechanisms, sso: { ...secretJwt, from: { query: 'token' } } },
    filters: { own: { type: 'middleware', use: () => {} } },
  };
  const { findings } = await start('nginx', { filters: 'own', rules: { access: 'route' } }, more).catch(
    (error) => error,
  );
  expect(findings.map(({ key }) => key)).toEqual([
    'chains[0].rules[0].access',
    'filters.own',
    'mechanisms.sso.from',
    'gateway.forwardAuth',
  ]);
});

describe('the commands', () => {
  const project = (proxy, listen = '0.0.0.0:9091') => ({
    cwd: folderWith({
      'gatechain.yaml': `
        gateway: { forwardAuth: { listen: "${listen}", proxy: ${proxy} } }
        trustedProxies: 127.0.0.1
        mechanisms: { keys: { type: apiKey, keys: { robot: { key: "\${KEY}" } } } }
        chains: { authenticate: keys, rules: { access: authenticated } }`,
    }),
  });
  const UPSTREAM = ['--upstream', 'http://app.internal:3000'];

  test('serve needs no upstream, and says what Traefik cannot do', async () => {
    const { port, output } = await startServe(
      { ...project('traefik', '127.0.0.1:0'), env: { KEY: 'key-of-robot' } },
      [],
    );
    expect((await send(port, ...asking('traefik', 'GET /', robot))).status).toBe(200);
    expect(output.stderr).toContain("do not get the policy's security headers");
  });

  test("Traefik's snippet has it replace every header that the gate sends, and needs no secret", async () => {
    const { middlewares, routers, services } = parse(
      (await runCli(['snippet', ...UPSTREAM], project('traefik'))).stdout,
    ).http;
    const { address, authResponseHeaders, trustForwardHeader } = middlewares.gatechain.forwardAuth;
    expect([address, trustForwardHeader, routers.application.middlewares.at(-1)]).toEqual([
      'http://127.0.0.1:9091/check',
      false,
      'gatechain',
    ]);
    expect(authResponseHeaders.map((name) => name.toLowerCase())).toEqual([
      ...IDENTITY,
      'x-auth-actor',
      'authorization',
      'cookie',
      'x-original-url',
      'x-rewrite-url',
      'x-api-key',
      'x-gate-replaces',
    ]);
    expect(services.application.loadBalancer.servers).toEqual([{ url: 'http://app.internal:3000' }]);
  });

  test("Envoy's snippet fails closed, and asks before it routes", async () => {
    const { listeners } = parse(
      (await runCli(['snippet', 'envoy', ...UPSTREAM], project('envoy'))).stdout,
    ).static_resources;
    const [check, router] = listeners[0].filter_chains[0].filters[0].typed_config.http_filters;
    expect([check.typed_config.failure_mode_allow, router.name]).toEqual([false, 'envoy.filters.http.router']);
    expect(check.typed_config.http_service.authorization_response.allowed_upstream_headers.patterns).toContainEqual({
      exact: 'x-api-key',
    });
  });

  test.each([
    [['caddy', ...UPSTREAM], /The gate answers nginx.*proxy: caddy/s],
    [[], /--upstream/],
    [['--upstream', 'http://a;b:1'], /cannot stand in a configuration/],
    [[...UPSTREAM, '--listen', 'a{:80'], /HOST:PORT|cannot stand/],
  ])('snippet %j is refused with its fix', async (args, message) => {
    expect(await runCli(['snippet', ...args], project('nginx'))).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
  });
});

test('report mode allows a refused request, and blanks its bad credential and forged identity', async () => {
  const { check, logs } = await start('traefik', { mode: 'report' });
  const forged = { ...bearer('a.b.c'), 'x-auth-user': 'root' };
  expect(await check('GET /admin/a', forged)).toMatchObject({
    status: 200,
    headers: { authorization: '', 'x-auth-user': '' },
  });
  // No `answered` line follows, since the check's own 200 is not the application's status.
  expect(logs.at(-1)).toMatchObject({ msg: 'would refuse', code: 'invalid_credentials' });
});
