import { describe, expect, test } from 'vitest';
import { echo, FETCH_HOSTS, HOSTS, serve } from '../support/hosts.js';
import { basic, bearer, exchangeBytes } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const token = await sign();
const member = bearer(token);
const directories = {
  staff: { type: 'custom', verify: ({ username, password }) => password === 'wonder' && { name: username } },
};
const mechanisms = {
  sso: { ...secretJwt, from: ['bearer', { cookie: 'token' }, { query: 'access_token' }] },
  password: { type: 'basic', directories: 'staff' },
  keys: { type: 'apiKey', keys: { robot: { key: 'key-of-robot' } } },
};
const rules = [
  { match: '/public/**', access: 'permitAll' },
  { match: '/admin/**', access: { role: 'ADMIN' } },
  { access: 'authenticated' },
];

describe.each(HOSTS)('the host contract in %s', (host) => {
  const start = (chain = {}, policy = {}, handler = echo) =>
    serve(
      host,
      {
        ignore: '/css/**',
        directories,
        mechanisms,
        chains: { authenticate: ['sso', 'password', 'keys'], rules, ...chain },
        ...policy,
      },
      { handler },
    );

  test('the application gets the path and query byte for byte', async () => {
    const { call } = await start();
    const url = "/public/caf%c3%A9/%7Ea+b'?b=%zz&a=1&a=2&&c=%20+";
    expect((await call(`GET ${url}`)).json.url).toBe(url);
  });

  test('a bad request gets its 400, and the application never sees it', async () => {
    const { call, port, reached } = await start();
    // A Request has its dot segments resolved, and Fastify refuses a broken escape itself.
    expect((await call('GET /css/../admin')).json.code).toBe(
      FETCH_HOSTS.includes(host) ? 'unauthenticated' : 'bad_path',
    );
    expect((await call('GET /css/%zz')).json.code).toBe(host.endsWith('fastify') ? 'FST_ERR_BAD_URL' : 'bad_path');
    expect((await call('GET /css/a;b')).json.code).toBe('bad_path');
    for (const lines of [
      'Host: a\r\nhOST: b',
      `Host: a\r\nAuthorization: Bearer ${token}\r\nauthorization: Bearer b`,
      'Host: a@b',
      'Host: a/b',
    ]) {
      // A host that is no host is refused before there is a Request.
      const isEarly = FETCH_HOSTS.includes(host) && /Host: a[@/]/.test(lines);
      expect(await exchangeBytes(port, `GET /css/a HTTP/1.1\r\n${lines}\r\nConnection: close\r\n\r\n`)).toMatch(
        isEarly ? /^HTTP\/1.1 400/ : /^HTTP\/1.1 400.*"bad_request"/s,
      );
    }
    expect(reached).toEqual([]);
  });

  test('an absolute-form target is judged by its path, and must name the host that Host names', async () => {
    const { call } = await start();
    expect((await call('GET http://public/admin/a', { host: 'public' })).status).toBe(401);
    expect((await call('GET http://admin/public/a', { host: 'public' })).json.code).toBe('bad_request');
    expect((await call('GET http://admin/public/a?b', { host: 'admin' })).json.url).toMatch(/\/public\/a\?b$/);
  });

  test('override headers are removed from every view of the headers, on ignored paths too', async () => {
    const { call } = await start();
    const names = ['X-HTTP-Method-Override', 'X-HTTP-Method', 'X-Method-Override', 'X-Original-URL', 'x_rewrite_url'];
    for (const path of ['/css/a', '/public/a']) {
      const { text, json } = await call(`POST ${path}`, {
        ...Object.fromEntries(names.map((name) => [name, 'SMUGGLED'])),
        'X-Kept': 'yes',
      });
      expect(text).not.toContain('SMUGGLED');
      expect(json.headersDistinct['x-kept']).toEqual(['yes']);
    }
  });

  test('only the accepted credential reaches the application', async () => {
    const { call } = await start();
    const unchecked = await call('GET /a?x=%20&access_token=FORGED&y', {
      ...member,
      cookie: 'a=1; token=FORGED; b=2',
      'x-api-key': 'FORGED',
      x_api_key: 'FORGED',
    });
    expect(unchecked.text).not.toContain('FORGED');
    expect(unchecked.json).toMatchObject({
      user: 'ann',
      url: '/a?x=%20&y',
      headers: { ...member, cookie: 'a=1; b=2' },
    });

    const twice = await call(`GET /a?access_token=${token}&access%5Ftoken=FORGED&access_token[]=FORGED`);
    expect(twice.text).not.toContain('FORGED');
    expect(twice.json.url).toBe(`/a?access_token=${token}`);
    expect(
      (await call('GET /a', { cookie: `token=${token}; token=FORGED; x=1,Token=FORGED` })).json.headers.cookie,
    ).toBe(`token=${token}`);

    for (const authorization of ['bearer\tFORGED', 'FORGED', 'BearerFORGED', 'Other x, Bearer FORGED']) {
      const { text, status } = await call('GET /public/a?access_token=FORGED', { authorization });
      expect([status, text.includes('FORGED')], authorization).toEqual([200, false]);
    }
    expect((await call('GET /public/a', { authorization: 'Signature a=1' })).json.headers.authorization).toBe(
      'Signature a=1',
    );
  });

  test('passwords and API keys stop at the gate', async () => {
    const { call } = await start();
    const byPassword = await call('GET /a', basic('bob', 'wonder'));
    expect([byPassword.json.user, byPassword.text.includes('Basic')]).toEqual(['bob', false]);
    const byKey = await call('GET /a', { 'x-api-key': 'key-of-robot' });
    expect([byKey.json.user, byKey.text.includes('key-of-robot')]).toEqual(['robot', false]);
  });

  test('the body is left for the application', async () => {
    const { call } = await start({}, {}, (req, res) => req.pipe(res));
    expect((await call('POST /a', basic('bob', 'wonder'), 'x'.repeat(200_000))).text).toHaveLength(200_000);
  });

  test("security headers give way to the application's own, however it sets them", async () => {
    const ways = {
      '/set': (res) => res.setHeader('X-Frame-Options', 'SAMEORIGIN').setHeader('Set-Cookie', ['a=1', 'b=2']),
      '/object': (res) => res.writeHead(200, 'Fine', { 'X-Frame-Options': 'SAMEORIGIN', 'Set-Cookie': ['a=1', 'b=2'] }),
      '/list': (res) => res.writeHead(200, ['X-Frame-Options', 'SAMEORIGIN', 'Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']),
    };
    const { call } = await start({}, {}, (req, res) => ways[req.url](res).end());
    for (const path of Object.keys(ways)) {
      expect((await call(`GET ${path}`, member)).headers).toMatchObject({
        'x-frame-options': 'SAMEORIGIN',
        'x-content-type-options': 'nosniff',
        'cache-control': 'no-store',
        'set-cookie': ['a=1', 'b=2'],
      });
    }
    expect((await call('GET /set')).headers).toMatchObject({
      'x-frame-options': 'DENY',
      'content-type': 'application/problem+json',
    });
  });

  test("the policy's CORS replaces the application's, and keeps its Vary", async () => {
    const handler = (_req, res) => res.writeHead(200, { 'Access-Control-Allow-Origin': '*', Vary: 'Accept' }).end();
    const { call } = await start({ cors: { origins: 'https://app.example' } }, {}, handler);
    expect((await call('GET /public', { origin: 'https://app.example' })).headers).toMatchObject({
      'access-control-allow-origin': 'https://app.example',
      vary: 'Accept, Origin',
    });
    expect(
      (await call('GET /public', { origin: 'https://evil.example' })).headers['access-control-allow-origin'],
    ).toBeUndefined();
  });

  test('header filters change the request and the response', async () => {
    const filters = {
      inbound: { type: 'requestHeaders', set: { 'X-Tier': 'gold' }, remove: 'X-Debug' },
      outbound: { type: 'responseHeaders', set: { 'Content-Type': 'application/x+json' } },
    };
    const { call } = await start({ filters: ['inbound', 'outbound'] }, { filters });
    const { json, text, headers } = await call('GET /public', {
      'x-tier': 'CLIENT',
      x_tier: 'CLIENT',
      'x-debug': 'CLIENT',
    });
    expect([json.headers['x-tier'], text.includes('CLIENT'), headers['content-type']]).toEqual([
      'gold',
      false,
      'application/x+json',
    ]);
  });

  test('a navigation is refused with a page, a script with JSON, and HEAD without a body', async () => {
    const { call } = await start();
    const type = async (headers) => (await call('GET /a', headers)).headers['content-type'];
    expect(await type({ 'sec-fetch-mode': 'navigate' })).toMatch(/^text\/html/);
    expect(await type({ accept: 'text/html,*/*;q=0.8' })).toMatch(/^text\/html/);
    expect(await type({ accept: 'text/html', 'sec-fetch-mode': 'cors' })).toBe('application/problem+json');
    expect(await type({ accept: 'text/html', 'x-requested-with': 'XMLHttpRequest' })).toBe('application/problem+json');
    expect(await call('HEAD /a')).toMatchObject({ status: 401, text: '' });
  });

  test('code that throws gives 500, and the next request is served', async () => {
    const { call, reached } = await start({
      rules: [{ match: '/boom', access: () => Promise.reject(new Error('private words')) }, ...rules],
    });
    const { json, text } = await call('GET /boom');
    expect([json.code, text.includes('private'), reached]).toEqual(['internal', false, []]);
    expect((await call('GET /public')).status).toBe(200);
  });
});
