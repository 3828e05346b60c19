import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import Fastify from 'fastify';
import { protect as protectExpress } from 'gatechain/express';
import { protect as protectFastify } from 'gatechain/fastify';
import { describe, expect, test } from 'vitest';
import { EXPRESS, fastifyServer } from '../support/frameworks.js';
import { echo, HOSTS, openGate, serve } from '../support/hosts.js';
import { exchangeBytes, listen } from '../support/http.js';
import { FORM, JSON_BODY, PAGE, visitorOf, withForm } from '../support/visitor.js';

describe.each(HOSTS)('login in %s', (host) => {
  async function start(policy = withForm({ rememberMe: true }, {}, { ignore: '/css/**' }), handler = echo) {
    const app = await serve(host, policy, { handler });
    return { ...app, visitor: visitorOf(app.port) };
  }

  test('a person logs in, lands where they were going, is remembered, and logs out', async () => {
    const { visitor, reached } = await start();
    const { status, headers } = await visitor.call('GET /admin/a?b=%20&c', PAGE);
    expect([status, headers.location]).toEqual([302, '/login?next=/admin/a%3Fb%3D%2520%26c']);
    expect(await visitor.call(`GET ${headers.location}`, PAGE)).toMatchObject({
      status: 200,
      text: expect.stringContaining('name="password"'),
      headers: { 'content-type': 'text/html; charset=utf-8', 'cache-control': 'no-store' },
    });
    expect((await visitor.logIn('ann', { password: 'wrong' })).status).toBe(401);
    expect(await visitor.logIn('ann', { remember: 'on' })).toMatchObject({
      status: 303,
      headers: { location: '/admin/a?b=%20&c' },
    });
    expect([await visitor.who('/admin/a'), reached]).toEqual(['ann', ['/admin/a']]);

    const later = visitor.copy('gatechain-remember');
    expect([await later.who(), [...later.jar.keys()].sort()]).toEqual(['ann', ['gatechain', 'gatechain-remember']]);
    const stolen = later.copy();
    expect((await later.call('POST /logout', { accept: 'application/json' })).status).toBe(204);
    expect([later.jar.size, await stolen.who()]).toEqual([0, 401]);
  });

  test("the gate's own cookies reach the application on no path", async () => {
    const { visitor } = await start();
    await visitor.logIn('ann', { remember: 'on' });
    visitor.jar.set('theme', 'dark').set('__Host-gatechain', 'other');
    for (const path of ['/a', '/public/a', '/css/a'])
      expect((await visitor.call(`GET ${path}`)).json.headers.cookie).toBe('theme=dark');
  });

  test('an oversized, malformed or oddly typed body gets a clear 4xx', async () => {
    const { visitor } = await start();
    const big = `username=ann&password=${'x'.repeat(20_000)}`;
    for (const [headers, body, code] of [
      [FORM, big, 'body_too_large'],
      [{ ...FORM, 'transfer-encoding': 'chunked' }, big, 'body_too_large'],
      [JSON_BODY, '{"username":', 'bad_body'],
      [JSON_BODY, '["ann"]', 'bad_body'],
      [JSON_BODY, '{"username":"ann","password":{"$ne":1}}', 'bad_body'],
      [JSON_BODY, '', 'bad_body'],
      [{ ...FORM, 'transfer-encoding': 'chunked' }, '', 'bad_body'],
      [FORM, 'username=ann&username=bob&password=wonder', 'bad_body'],
      [FORM, 'username=ann&password=%ff', 'bad_body'],
      [FORM, Buffer.from('username=zo\xeb&password=a', 'latin1'), 'bad_body'],
      [{ 'content-type': 'multipart/form-data; boundary=a' }, 'nonsense', 'bad_body'],
      [{ 'content-type': 'text/plain' }, '{"username":"ann","password":"wonder"}', 'unsupported_media_type'],
      [{ 'content-type': 'application/json; charset=utf-16' }, '{}', 'unsupported_media_type'],
      [{ ...JSON_BODY, 'content-encoding': 'gzip' }, gzipSync('{}'), 'unsupported_media_type'],
    ])
      expect((await visitor.call('POST /login', headers, body)).json.code, String(body).slice(0, 50)).toBe(code);
    expect(visitor.jar.size).toBe(0);
  });

  test('a client that waits for 100 Continue can log in', async () => {
    const { port } = await start();
    const body = '{"username":"ann","password":"wonder"}';
    const head = `POST /login HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Type: application/json\r\nConnection: close\r\nContent-Length: ${body.length}`;
    expect(await exchangeBytes(port, `${head}\r\n\r\n${body}`)).toMatch(/^HTTP\/1.1 100.*HTTP\/1.1 200/s);
  });

  test('a form with a synchronizer token reaches the application whole', async () => {
    const handler = (req, res) => (req.method === 'GET' ? echo(req, res) : req.pipe(res));
    const { visitor } = await start(withForm({}, { csrf: { token: true } }), handler);
    expect((await visitor.logIn('ann')).status).toBe(403);
    const [, first] = /name="_csrf" value="([^"]+)"/.exec((await visitor.call('GET /login', PAGE)).text);
    expect((await visitor.logIn('ann', { _csrf: first })).status).toBe(303);
    const token = (await visitor.call('GET /a', { 'x-csrf-token': 'own' })).json.headers['x-csrf-token'];
    for (const size of [0, 50_000, 300_000]) {
      const body = `_csrf=${token}&text=${'x'.repeat(size)}`;
      for (const more of [{}, { 'transfer-encoding': 'chunked' }])
        expect((await visitor.call('POST /a', { ...FORM, ...more }, body)).text === body).toBe(true);
    }
    const parts = `--b\r\nContent-Disposition: form-data; name="_csrf"\r\n\r\n${token}\r\n--b--\r\n`;
    expect((await visitor.call('POST /a', { 'content-type': 'multipart/form-data; boundary=b' }, parts)).text).toBe(
      parts,
    );
    expect((await visitor.call('DELETE /a', { 'x-csrf-token': token })).status).toBe(200);
    for (const fields of [{}, { _csrf: first }, { _csrf: `${token}x` }])
      expect((await visitor.post('/a', fields)).json.code).toBe('csrf');
    expect([(await visitor.post('/logout')).status, (await visitor.post('/logout', { _csrf: token })).status]).toEqual([
      403, 303,
    ]);
  });
});

const inExpress = (express, isParserFirst) => (gate) => {
  const parts = [protectExpress(gate), express.urlencoded({ extended: false })];
  const app = express().use(isParserFirst ? parts.reverse() : parts);
  return createServer(app.use((req, res) => res.json({ token: req.get('x-csrf-token'), text: req.body?.text })));
};

test.each([
  ...Object.entries(EXPRESS).flatMap(([name, express]) => [
    [`${name}'s parser after the gate`, inExpress(express, false)],
    [`${name}'s parser before the gate`, inExpress(express, true)],
  ]),
  [
    "Fastify's parser",
    async (gate) => {
      const app = Fastify();
      await app.register(protectFastify(gate));
      app.addContentTypeParser(FORM['content-type'], { parseAs: 'string' }, (_request, text, done) =>
        done(null, new URLSearchParams(text)),
      );
      return fastifyServer(
        app.all('/*', ({ headers, body }) => ({ token: headers['x-csrf-token'], text: body?.get('text') })),
      );
    },
  ],
])('neither the login nor %s is disturbed', async (_name, build) => {
  const { gate } = await openGate(withForm({}, { csrf: { token: true } }));
  const visitor = visitorOf((await listen(await build(gate))).port);
  const { csrfToken } = (await visitor.call('GET /login', { accept: 'application/json' })).json;
  expect((await visitor.logIn('ann', { _csrf: csrfToken })).status).toBe(303);
  const { token } = (await visitor.call('GET /a')).json;
  expect((await visitor.post('/a', { text: 'é & more', _csrf: token })).json.text).toBe('é & more');
});
