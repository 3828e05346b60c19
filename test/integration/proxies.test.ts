import { once } from 'node:events';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { admin, ann, mechanisms, robot, withRules } from '../support/callers.js';
import { docExample, folderWith } from '../support/files.js';
import { echo } from '../support/hosts.js';
import { bearer, exchangeBytes, freePort, listen, send } from '../support/http.js';
import { behindProxy, startGateFor, startProxy } from '../support/proxies.js';
import { secretJwt } from '../support/tokens.js';
import { PAGE, visitorOf, withForm } from '../support/visitor.js';

const token = ann.authorization.slice(7);
const policy = withRules(
  [
    { match: ['GET /public/**', { host: 'open.example' }, { ip: '10.0.0.0/8' }], access: 'permitAll' },
    { match: '/admin/**', access: { role: 'ADMIN' } },
    { access: 'authenticated' },
  ],
  { filters: ['tier', 'brand'], cors: { origins: 'https://app.example' }, requireHttps: { only: '/secure' } },
  {
    ignore: '/css/**',
    mechanisms: { ...mechanisms, sso: { ...secretJwt, from: ['bearer', { cookie: 'token' }] } },
    filters: {
      tier: { type: 'requestHeaders', set: { 'X-Tier': 'gold' } },
      brand: { type: 'responseHeaders', set: { 'X-Brand': 'shop' }, remove: 'X-Powered-By' },
    },
  },
);

/** Loads a page as a browser does, with the 307 redirects. `responses` has every response on the way. */
async function load(visitor, path, responses = []) {
  const response = await visitor.call(`GET ${path}`, { ...PAGE, 'sec-fetch-mode': 'navigate' });
  responses.push(response);
  expect(responses.length).toBeLessThan(5);
  if (response.status !== 307) return { ...response, responses };
  return load(visitor, response.headers.location.replace(`http://127.0.0.1:${visitor.port}`, ''), responses);
}

describe.each(['nginx', 'caddy', 'traefik'])('the printed snippet in %s', (proxy) => {
  const editsResponses = proxy !== 'traefik';
  // Traefik does so at its entry point, for the gate and the application alike.
  const normalizesPaths = proxy === 'traefik';

  async function start() {
    const reached = [];
    const application = await listen((req, res) => {
      reached.push(req.url);
      if (req.method === 'PUT') return req.pipe(res);
      const own = {
        'X-Frame-Options': 'SAMEORIGIN',
        'X-Brand': 'app',
        'X-Powered-By': 'app',
        'Access-Control-Allow-Origin': '*',
        Vary: 'Accept',
        'Set-Cookie': ['a=1', 'b=2'],
      };
      for (const [name, value] of Object.entries(own)) res.setHeader(name, value);
      echo(req, res);
    });
    const { port, gate } = await behindProxy(proxy, policy, application.url);
    return { port, gate, reached, application, call: (...args) => send(port, ...args) };
  }

  test('allows, and the application gets the request and the identity', async () => {
    const { call } = await start();
    const url = '/a/caf%c3%A9/%7Ea+b?b=%20&a=1&a=2';
    expect((await call(`POST ${url}`, admin)).json).toMatchObject({
      method: 'POST',
      url: normalizesPaths ? '/a/caf%C3%A9/~a+b?b=%20&a=1&a=2' : url,
      headers: { ...admin, 'x-auth-user': 'root', 'x-auth-roles': 'ADMIN', 'x-auth-via': 'sso', 'x-tier': 'gold' },
    });
    expect((await call('PUT /a', ann, 'x'.repeat(2_000_000))).text).toHaveLength(2_000_000);
    const cookie = `a=${'x'.repeat(9000)}; b={http.request.host}$host`;
    expect((await call('GET /a', { ...ann, cookie })).json.headers.cookie).toBe(cookie);
  });

  test("refuses with the gate's own answer, and the application sees nothing", async () => {
    const { call, port, reached } = await start();
    expect(await call('GET /a', { origin: 'https://app.example' })).toMatchObject({
      status: 401,
      json: { code: 'unauthenticated' },
      headers: {
        'content-type': 'application/problem+json',
        'www-authenticate': expect.stringMatching(/^Bearer realm="sso", ApiKey[^,]*$/),
        'access-control-allow-origin': 'https://app.example',
      },
    });
    expect((await call('GET /a', { accept: 'text/html' })).text).toMatch(/<html.*<\/html>/s);
    expect(await call('DELETE /ADMIN/a', ann)).toMatchObject({ status: 403, json: { code: 'forbidden' } });
    expect(await call('GET /secure?a=1&b=2', { host: 'shop.example' })).toMatchObject({
      status: 308,
      headers: { location: 'https://shop.example/secure?a=1&b=2' },
    });
    expect(
      await call('OPTIONS /a', { origin: 'https://app.example', 'access-control-request-method': 'PUT' }),
    ).toMatchObject({
      status: editsResponses ? 204 : 403,
      headers: { 'access-control-allow-methods': 'PUT' },
    });
    for (const target of [
      '/public/../admin/a',
      '/public/%2e%2e/admin/a',
      '/public/..%2fadmin',
      '//admin/a',
      '/css/..;/admin',
    ])
      expect((await call(`GET ${target}`)).json.code, target).toMatch(
        normalizesPaths ? /^(bad_path|unauthenticated)$/ : /^bad_path$/,
      );
    const claims = {
      'x-forwarded-uri': '/public/a',
      'x-forwarded-method': 'GET',
      'x-forwarded-host': 'open.example',
      'x-forwarded-for': '10.0.0.1',
      forwarded: 'for=10.0.0.1',
    };
    expect((await call('POST /a', claims)).status).toBe(401);
    expect(
      (await call('POST /a', { ...claims, connection: 'x-forwarded-uri, x-forwarded-method, x-forwarded-for' })).status,
    ).toBe(401);
    expect((await call('POST /css/a', { 'x-http-method-override': 'DELETE' })).json.code).toBe('bad_request');
    expect(
      await exchangeBytes(port, 'GET http://public/admin/a HTTP/1.1\r\nHost: public\r\nConnection: close\r\n\r\n'),
    ).toMatch(/^HTTP\/1.1 401/);
    expect((await call('GET /a', { host: 'shop.example:80,open.example' })).json.code).toBe('bad_request');
    expect(reached).toEqual([]);
  });

  test('the host in an absolute target, by which the proxy routes, cannot hide behind Host', async () => {
    const { port, reached } = await start();
    const statusOf = async (start) =>
      (await exchangeBytes(port, `${start}\r\nConnection: close\r\n\r\n`)).split(' ')[1];
    // nginx is refused by the gate. Caddy replaces Host with the target's host, which needs a login.
    expect(await statusOf('GET http://admin.example/a HTTP/1.1\r\nHost: open.example')).toBe(
      proxy === 'nginx' ? '403' : '401',
    );
    expect(reached).toEqual([]);
    expect(await statusOf('GET http://OPEN.example:81/a HTTP/1.1\r\nHost: open.example:81')).toBe('200');
  });

  test("a client's own identity headers and bad credentials are gone", async () => {
    const { call, reached } = await start();
    const names = [
      'X-Auth-User',
      'x-auth-roles',
      'X-Auth-Authorities',
      'X-Auth-Scopes',
      'X-Auth-Via',
      'X-Original-URL',
      'X-Rewrite-URL',
      'Forwarded',
      'X-Auth-Actor',
      'X-Real-IP',
      'X-Forwarded-Prefix',
      'Proxy',
    ];
    const forged = Object.fromEntries(names.map((name) => [name, ['FORGED', 'FORGED']]));
    const bad = { ...bearer('FORGED'), 'x-api-key': 'FORGED', cookie: 'token=FORGED; a=1', 'x-tier': 'FORGED' };
    const guest = await call('GET /public/a', { ...forged, ...bad });
    expect([guest.json.user, guest.json.headers.cookie, guest.json.headers.authorization]).toEqual([
      null,
      'a=1',
      undefined,
    ]);
    const member = await call('GET /a', { ...forged, ...robot, connection: 'x-auth-user, x-tier' });
    expect(Object.keys(member.json.headers).filter((name) => name.startsWith('x-gate-'))).toEqual([]);
    expect([member.json.user, member.json.headers['x-api-key'], member.json.headers['x-tier']]).toEqual([
      'robot',
      undefined,
      'gold',
    ]);
    const ignored = await call('GET /css/a', { ...forged, ...bearer('unread') });
    expect(ignored.json.headers.authorization).toBe('Bearer unread');
    const underscored = await call('GET /public/a', { x_auth_user: 'FORGED', x_api_key: 'FORGED' });
    expect(JSON.stringify([guest, member, ignored, underscored])).not.toContain('FORGED');
    expect(reached.length).toBeGreaterThanOrEqual(3);
  });

  test("the application's response gets the policy's headers, or serve warns that it does not", async () => {
    const { call, gate } = await start();
    const { headers } = await call('GET /a', { ...ann, origin: 'https://app.example' });
    expect(gate.output.stderr.includes("do not get the policy's")).toBe(!editsResponses);
    if (!editsResponses) return expect(headers).toMatchObject({ 'x-brand': 'app', 'set-cookie': ['a=1', 'b=2'] });
    expect(headers).toMatchObject({
      'x-frame-options': 'SAMEORIGIN',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      'x-brand': 'shop',
      'access-control-allow-origin': 'https://app.example',
      'set-cookie': ['a=1', 'b=2'],
    });
    expect([headers.vary.split(', ').sort(), headers['x-powered-by']]).toEqual([['Accept', 'Origin'], undefined]);
    expect(
      (await call('GET /public/a', { origin: 'https://evil.example' })).headers['access-control-allow-origin'],
    ).toBeUndefined();
    const ignored = (await call('GET /css/a')).headers;
    expect([ignored['x-brand'], ignored['x-powered-by'], ignored['x-content-type-options']]).toEqual([
      'app',
      'app',
      undefined,
    ]);
    expect(Object.keys({ ...headers, ...ignored }).filter((name) => /^x-(gate|auth)/.test(name))).toEqual([]);
  });

  test('a WebSocket is checked, and no other upgrade gets through', async () => {
    const { port, application, call } = await start();
    new WebSocketServer({ server: application.server }).on('connection', (socket, req) =>
      socket.send(req.headers['x-auth-user']),
    );
    const greeting = (headers) =>
      new Promise((resolve) => {
        const socket = new WebSocket(`ws://127.0.0.1:${port}/chat`, { headers });
        socket
          .on('message', (text) => resolve(String(text), socket.terminate()))
          .on('error', ({ message }) => resolve(message.slice(-3)));
      });
    expect([await greeting({}), await greeting(ann)]).toEqual(['401', 'ann']);
    expect(await greeting({ cookie: `token=${token}`, origin: 'https://evil.example' })).toBe('403');
    expect(
      (await call('GET /public/a', { connection: 'upgrade', upgrade: 'other' })).json.headers.upgrade,
    ).toBeUndefined();
  });

  test('of two Upgrade lines, none but websocket reaches the application', async () => {
    const { application, call } = await start();
    const offers = [];
    application.server.on('upgrade', ({ headers }, socket) =>
      socket.end('HTTP/1.1 204 No Content\r\n\r\n', () => offers.push(headers.upgrade)),
    );
    expect((await call('GET /public/a', { connection: 'upgrade', upgrade: ['h2c', 'websocket'] })).status).toBeLessThan(
      300,
    );
    expect(offers).not.toContain('h2c');
  });

  test.each([false, true])('a person logs in, is remembered and logs out (own page: %s)', async (page) => {
    const rules = [
      { match: page ? 'GET /login' : '/public', access: 'permitAll' },
      { match: '/admin', access: { role: 'ADMIN' } },
      { access: 'authenticated' },
    ];
    const { port } = await behindProxy(
      proxy,
      withForm({ rememberMe: true, page }, { rules, csrf: { token: true } }),
      (await listen(echo)).url,
    );
    const visitor = visitorOf(port);
    visitor.jar.set('theme', 'dark');
    const { status, headers } = await visitor.call('GET /a?b=1&c=2', PAGE);
    expect([status, headers.location]).toEqual([302, `http://127.0.0.1:${port}/login?next=/a%3Fb%3D1%26c%3D2`]);
    const { json, text } = await load(visitor, '/login');
    const _csrf = page ? json.headers['x-csrf-token'] : /name="_csrf" value="([^"]+)"/.exec(text)[1];
    expect((await visitor.logIn('bob', { _csrf, remember: 'on' })).headers.location).toBe('/a?b=1&c=2');
    const seen = (await visitor.call('GET /a')).json.headers;
    expect([seen['x-auth-user'], seen.cookie]).toEqual(['bob', 'theme=dark']);
    expect([
      (await visitor.call('POST /a')).status,
      (await visitor.call('POST /a', { 'x-csrf-token': seen['x-csrf-token'] })).status,
    ]).toEqual([403, 200]);

    // Both new cookies arrive, with a pass and with a refusal.
    const later = visitor.copy('gatechain-remember');
    for (const [path, answer] of [
      ['/a', 'bob'],
      ['/admin', 403],
    ]) {
      later.jar.delete('gatechain');
      const before = later.jar.get('gatechain-remember');
      expect([
        await load(later, path).then(({ status, json }) => (status === 200 ? json.user : status)),
        later.jar.has('gatechain'),
        later.jar.get('gatechain-remember') === before,
      ]).toEqual([answer, true, false]);
    }
    const stolen = later.copy();
    await later.post('/logout', { _csrf: (await later.call('GET /a')).json.headers['x-csrf-token'] });
    expect(await stolen.who()).toBe(401);
  });

  async function remembered(chain = {}) {
    const application = await listen((req, res) => echo(req, res.setHeader('cache-control', 'public, max-age=600')));
    const { port } = await behindProxy(proxy, withForm({ rememberMe: true }, chain), application.url);
    const visitor = visitorOf(port);
    const _csrf = /name="_csrf" value="([^"]+)"/.exec((await visitor.call('GET /login', PAGE)).text)?.[1];
    await visitor.logIn('bob', { ...(_csrf && { _csrf }), remember: 'on' });
    return { port, application, visitor: visitor.copy('gatechain-remember') };
  }

  test('a remembered user opens a WebSocket, which sets no cookie', async () => {
    const { port, application, visitor } = await remembered();
    new WebSocketServer({ server: application.server }).on('connection', (socket, req) =>
      socket.send(req.headers['x-auth-user']),
    );
    const first = visitor.jar.get('gatechain-remember');
    const socket = new WebSocket(`ws://127.0.0.1:${port}/chat`, { headers: { cookie: `gatechain-remember=${first}` } });
    const [[{ headers }], [greeting]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'message')]);
    socket.terminate();
    expect([String(greeting), headers['set-cookie']]).toEqual(['bob', undefined]);
    expect((await load(visitor, '/a')).json.user).toBe('bob');
    expect(visitor.jar.get('gatechain-remember')).not.toBe(first);
  });

  test("no response with one of the gate's cookies may be cached", async () => {
    const { port, visitor } = await remembered({ csrf: { token: true } });
    const [byScript, guest] = [await visitor.copy().call('GET /a'), visitorOf(port)];
    const [renewed, first] = [await load(visitor, '/a?b'), await load(guest, '/public/a?b')];
    expect([byScript.json.user, renewed.json.url, first.json.url]).toEqual(['bob', '/a?b', '/public/a?b']);
    expect([visitor.jar.has('gatechain'), guest.jar.has('gatechain-csrf')]).toEqual([true, true]);
    for (const { headers } of [byScript, ...renewed.responses, ...first.responses])
      if (headers['set-cookie']) expect(headers['cache-control']).toBe('no-store');
    const withoutCookies = { port, call: (...args) => send(port, ...args) };
    expect((await load(withoutCookies, '/public/a')).status).toBe(200);
  });

  test("a custom identity header is the gate's, on every path", async () => {
    const gateway = {
      identity: { headers: { 'Remote-User': 'name', 'X-Auth-Roles': false }, token: { audience: 'shop' } },
    };
    const { port } = await behindProxy(proxy, { ...policy, gateway }, (await listen(echo)).url);
    const forged = { 'remote-user': 'FORGED', 'x-auth-roles': 'FORGED', 'x-auth-assertion': 'FORGED' };
    const { headers } = (await send(port, 'GET /a', { ...admin, ...forged })).json;
    expect([headers['remote-user'], headers['x-auth-roles']]).toEqual(['root', undefined]);
    const keys = createLocalJWKSet((await send(port, 'GET /.well-known/gatechain/jwks.json')).json);
    expect((await jwtVerify(headers['x-auth-assertion'], keys, { audience: 'shop' })).payload.sub).toBe('root');
    for (const line of ['GET /public/a', 'GET /css/a'])
      for (const sent of [forged, { remote_user: 'FORGED' }, { 'remote.user': 'FORGED' }])
        expect((await send(port, line, sent)).text).not.toContain('FORGED');
  });

  test("the manual's existing configuration includes the parts, and strips a prefix after the check", async () => {
    const [application, port] = [await listen(echo), await freePort()];
    const rules = [
      { match: ['/app/public/**', '/appadmin'], access: 'permitAll' },
      { match: '/app/admin/**', access: { role: 'ADMIN' } },
      { access: 'authenticated' },
    ];
    const { print } = await startGateFor(proxy, withForm({}, { rules }));
    const commands = docExample(`${proxy}-include`).matchAll(/^npx gatechain snippet (.*) > \S*\/(\S+)$/gm);
    const files = await Promise.all(
      Array.from(commands, async ([, args, file]) => [file, await print(...args.split(' '))]),
    );
    const own = docExample(`${proxy}-with-prefix`)
      .replaceAll('127.0.0.1:3000', `127.0.0.1:${application.port}`)
      .replace('listen 80', `listen 127.0.0.1:${port}`)
      .replace('shop.example.com {', `http://shop.example.com:${port} {\nbind 127.0.0.1`);
    const start = { nginx: 'events {}\n', caddy: '{\nadmin off\n}\n', traefik: '' }[proxy];
    await startProxy(proxy, start + own, port, folderWith(Object.fromEntries(files)));

    const visitor = visitorOf(port, { host: 'shop.example.com' });
    const guest = (await visitor.call('GET /app/public/a?b=%20', { 'x-auth-user': 'FORGED' })).json;
    expect([guest.url, guest.user]).toEqual(['/public/a?b=%20', null]);
    expect((await visitor.call('GET /app/a', PAGE)).headers.location).toBe('http://shop.example.com/login?next=/app/a');
    expect((await visitor.logIn('bob')).headers.location).toBe('/app/a');
    expect((await visitor.call('GET /app/a')).json).toMatchObject({ url: '/a', user: 'bob' });
    for (const target of [
      '/app/admin',
      '/APP/admin',
      '/appadmin',
      '/app//admin',
      '/app/%61dmin',
      '/app%2Fadmin',
      '/app/public/../admin',
    ])
      expect((await visitor.call(`GET ${target}`)).json?.url, target).toBeUndefined();

    new WebSocketServer({ server: application.server }).on('connection', (socket, req) => socket.send(req.url));
    const headers = { host: 'shop.example.com', cookie: `gatechain=${visitor.jar.get('gatechain')}` };
    const socket = new WebSocket(`ws://127.0.0.1:${port}/app/chat`, { headers });
    expect(String(await once(socket, 'message').then(([text]) => text))).toBe('/chat');
    socket.terminate();
  });

  test('with the gate down, nothing gets through', async () => {
    const { call, gate, reached } = await start();
    gate.child.kill('SIGKILL');
    await gate.exited;
    for (const line of ['GET /public/a', 'GET /css/a'])
      expect((await call(line, ann)).status).toBe({ nginx: 503, caddy: 502, traefik: 500 }[proxy]);
    expect(reached).toEqual([]);
  });
});

describe('the parts for an existing nginx configuration', () => {
  const added = { ...policy, gateway: { identity: { headers: { 'Remote-User': 'name' } } } };

  /** `servers` gives the body of each `server` block by its name. The location part is printed for `locationPolicy`. */
  async function start(servers, locationPolicy = added) {
    const [application, port, gate] = [await listen(echo), await freePort(), await startGateFor('nginx', added)];
    const older = locationPolicy === added ? gate : await startGateFor('nginx', locationPolicy);
    const [http, server, location] = await Promise.all([
      gate.print('--include', 'http'),
      gate.print('--include', 'server'),
      older.print('--include', 'location'),
    ]);
    const blocks = Object.entries(servers).map(
      ([name, own]) => `server { listen 127.0.0.1:${port}; server_name ${name}; ${own}
        location / { include location.conf; proxy_pass ${application.url}; } }`,
    );
    const files = folderWith({ 'server.conf': server, 'location.conf': location });
    await startProxy('nginx', `events {} http { access_log off;\n${http}\n${blocks.join('\n')} }`, port, files);
    return (host, headers = {}) => send(port, 'GET /a', { host, ...headers });
  }

  test('let nobody in where the server part is missing, or where `satisfy any` is inherited', async () => {
    const call = await start({
      whole: 'include server.conf;',
      half: '',
      any: 'include server.conf; satisfy any; allow all;',
    });
    expect([(await call('whole', ann)).status, (await call('any')).status]).toEqual([200, 401]);
    expect(await call('half')).toMatchObject({ status: 500, text: expect.stringContaining('--include server') });
  });

  test('let nobody in if only the server part was printed again for a new header', async () => {
    const call = await start({ whole: 'include server.conf;' }, policy);
    expect((await call('whole', { ...ann, 'remote-user': 'FORGED' })).status).toBe(500);
  });
});
