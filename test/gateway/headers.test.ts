import { expect, test } from 'vitest';
import * as callers from '../support/callers.js';
import { echo, openGateway, serve } from '../support/hosts.js';
import { bearer, listen } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const policy = {
  ignore: '/css/**',
  mechanisms: { sso: secretJwt },
  chains: {
    authenticate: 'sso',
    rules: [{ match: '/hook', access: 'permitAll', credentials: 'skip' }, { access: 'permitAll' }],
  },
};

test('identity headers are encoded, so that no value can become another', async () => {
  const { call } = await serve('gateway', policy);
  const token = await sign({
    sub: ' Zoë 100%\r\nX: y ',
    roles: ['A,ADMIN', 'B'],
    authorities: ['😀'],
    scope: 'read write',
  });
  expect((await call('GET /', bearer(token))).json.headers).toMatchObject({
    'x-auth-user': '%20Zo%C3%AB 100%25%0D%0AX: y%20',
    'x-auth-roles': 'A%2CADMIN,B',
    'x-auth-authorities': '%F0%9F%98%80',
    'x-auth-scopes': 'read,write',
    'x-auth-via': 'sso',
    ...bearer(token),
  });
});

test("a client's own identity headers never get through, on any path", async () => {
  const { call } = await serve('gateway', policy);
  const names = [
    'X-Auth-User',
    'x_auth_user',
    'X-AUTH_ROLES',
    'X.Auth.Authorities',
    'x-auth-scopes',
    'X-Auth-Via',
    'Proxy',
  ];
  const forged = Object.fromEntries(names.map((name) => [name, 'FORGED']));
  for (const path of ['/css/a', '/hook', '/a']) {
    for (const credential of [{}, bearer(await sign())]) {
      const { status, text } = await call(`GET ${path}`, { ...forged, ...credential });
      expect([status, text.includes('FORGED')]).toEqual([200, false]);
    }
  }
});

test("hop-by-hop headers stop here, and a client's Connection cannot remove ours", async () => {
  const filters = {
    tier: { type: 'requestHeaders', set: { 'X-Tier': 'gold', 'X-Forwarded-Prefix': '/shop' } },
    country: { type: 'requireHeader', name: 'X-Country', only: '/shop' },
  };
  const handler = (req, res) =>
    echo(req, res.setHeader('Connection', 'X-Inner').setHeader('X-Inner', '1').setHeader('Proxy-Authenticate', 'a'));
  const { call } = await serve(
    'gateway',
    { ...policy, filters, chains: { ...policy.chains, filters: ['tier', 'country'] } },
    { handler },
  );
  const connection = 'close, X-Hop, X-Auth-User, X-Forwarded-For, X-Tier, X-Country, Authorization, Host';
  const hopByHop = { 'x-hop': 'HOP', te: 'HOP', 'keep-alive': 'HOP', 'proxy-authorization': 'HOP' };
  const { json, text, headers } = await call('GET /', {
    connection,
    host: 'shop.example',
    ...hopByHop,
    ...bearer(await sign()),
  });
  expect(text).not.toContain('HOP');
  expect(json.headers).toMatchObject({
    'x-auth-user': 'ann',
    'x-forwarded-for': '127.0.0.1',
    'x-tier': 'gold',
    'x-forwarded-prefix': '/shop',
    host: 'shop.example',
  });
  expect([headers['x-inner'], headers['proxy-authenticate']]).toEqual([undefined, undefined]);
  expect((await call('GET /shop', { connection, 'x-country': 'US' })).status).toBe(400);
});

test('X-Forwarded-* is replaced, unless a trusted proxy sent it', async () => {
  const sent = {
    host: 'edge:81',
    'x-forwarded-for': '198.51.100.1, 192.0.2.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'shop.example',
    'x-forwarded-port': '443',
    'x-real-ip': '192.0.2.1',
    x_forwarded_for: 'a',
    forwarded: 'for=192.0.2.1',
  };
  const received = async (more) =>
    (await (await serve('gateway', { ...policy, ...more })).call('GET /', sent)).json.headers;
  const always = { host: 'edge:81', connection: 'keep-alive', 'x-request-id': expect.any(String) };
  expect(await received({})).toEqual({
    ...always,
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'http',
    'x-forwarded-host': 'edge:81',
  });
  expect(await received({ trustedProxies: '127.0.0.1' })).toEqual({
    ...always,
    'x-forwarded-for': '192.0.2.1, 127.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'shop.example',
    'x-forwarded-port': '443',
    'x-real-ip': '192.0.2.1',
  });
});

test('the first upstream that matches is taken, and none is 404 once the policy has allowed the request', async () => {
  const [orders, rest] = [await listen(echo), await listen((_req, res) => res.end('rest'))];
  const upstreams = [
    { match: '/orders/**', url: orders.url, preserveHost: false },
    { match: 'GET /**', url: rest.url },
  ];
  const { call } = await openGateway(
    { chains: { rules: [{ match: '/shut', access: 'denyAll' }, { access: 'permitAll' }] } },
    { upstreams },
  );
  expect((await call('GET /orders/1', { host: 'shop.example' })).json.headers.host).toBe(`127.0.0.1:${orders.port}`);
  expect((await call('GET /other')).text).toBe('rest');
  expect((await call('POST /other')).json).toMatchObject({ status: 404, code: 'no_upstream' });
  expect((await call('POST /shut')).status).toBe(403);
});

test("the gate's headers reach an upstream that drops those past a count", async () => {
  // As Node 20 does past `maxHeadersCount`. Newer versions answer 431 there.
  const upstream = await listen((req, res) => {
    req.headers = Object.fromEntries(Object.entries(req.headers).slice(0, 30));
    echo(req, res);
  });
  const filters = { mode: { type: 'requestHeaders', set: { 'X-Mode': 'read-only' } } };
  const policy = callers.withRules([{ access: 'permitAll' }], { filters: 'mode' }, { filters });
  const { call } = await openGateway(policy, { upstreams: { url: upstream.url } });
  const filler = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`a${n}`, '']));
  const { json } = await call('GET /', { ...filler(400), ...callers.ann });
  expect(json.headers).toMatchObject({ 'x-mode': 'read-only', 'x-auth-user': 'ann', 'x-forwarded-proto': 'http' });
  expect(await call('GET /', filler(1000))).toMatchObject({ status: 431, json: { code: 'too_many_headers' } });
});

test('the upstream is chosen by the path as spelled, also where that reading is ignored', async () => {
  const [files, other] = [await listen((_req, res) => res.end('files')), await listen((_req, res) => res.end('other'))];
  const { call } = await openGateway(
    { ignore: '/files/*', chains: { rules: { access: 'permitAll' } } },
    { upstreams: [{ match: '/files/*', url: files.url }, { url: other.url }] },
  );
  expect((await call('GET /files/')).text).toBe('files');
});
