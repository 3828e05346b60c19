import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';

async function takes(match, line, headers = {}, more = {}) {
  const { decide } = await openGate({ chains: { rules: [{ match, access: 'permitAll' }, { access: 'denyAll' }] } });
  return (await decide(line, headers, more)).outcome === 'allow';
}

test.each([
  ['get ,  Post\t/a', 'POST /a', true],
  ['  GET /a  ', 'HEAD /a', true],
  ['HEAD /a', 'GET /a', false],
  ['/a/*', 'GET /a/b', true],
  ['/a/*', 'GET /a', false],
  ['/a/**', 'GET /a/', true],
  ['/a**b', 'GET /a/b', false],
  ['/{user.id}/{0}/{año}', 'GET /a/b/c', true],
  ['/%2E*', 'GET /.env', true],
  ['/a/:id', 'GET /a/7', true],
  ['/v1/{name}:cancel', 'GET /v1/job:cancel', true],
  ['/{id:[0-9]{2,3}}', 'GET /123', true],
  ['/{id:[0-9]{2,3}}', 'GET /1234', false],
  ['/{file:[^/]+}.txt', 'GET /a.txt', true],
  ['/caf%C3%A9', 'GET /caf%c3%a9', true],
  ['/café', 'GET /caf%C3%A9', true],
  ['/my files/**', 'GET /my%20files/a', true],
  ['/100%25', 'GET /100%25', true],
  ['/a%2A', 'GET /ab', false],
  ['/?', 'GET /%F0%9F%98%80', true],
  ['/a', 'GET /a?x=/b', true],
  ['/Products({id})', 'GET /Products(1)', true],
  [{ regex: '/a/[0-9]+' }, 'GET /a/1', true],
  [{ regex: '/a/[0-9]+' }, 'GET /x/a/1', false],
  [{ regex: '/a/x|/b/y' }, 'GET /b/y', true],
  [{ regex: '/a/?b' }, 'GET /ab', true],
  [{ regex: '^/é/$' }, 'GET /%C3%A9/', true],
  [{ path: ['/a', '/b'], method: ['put', 'POST'] }, 'PUT /b', true],
  [{ path: '/a/**', except: 'POST /a/b' }, 'POST /a/b', false],
  [{ path: '/a/**', except: 'POST /a/b' }, 'GET /a/b', true],
  [{ query: { v: '2*' } }, 'GET /?v=%321', true],
  [{ query: { v: '2*' } }, 'GET /?v=3', false],
  [{ query: { v: true } }, 'GET /?v', true],
  [{ query: { v: false } }, 'GET /?v=', false],
  [{ header: { constructor: true } }, 'GET /', false],
  [{ test: ({ query }) => query.has('ok') }, 'GET /?ok', true],
])('%j on %s: %s', async (match, line, expected) => {
  expect(await takes(match, line)).toBe(expected);
});

test('host ignores case, port and a final dot', async () => {
  for (const host of ['api.example.com', 'API.Example.com:8443', 'api.example.com.']) {
    expect(await takes({ host: 'api.example.com' }, 'GET /', { host })).toBe(true);
  }
  expect(await takes({ host: '*.example.com' }, 'GET /', { host: 'a.b.example.com' })).toBe(true);
  expect(await takes({ host: '*.example.com' }, 'GET /', { host: 'badexample.com' })).toBe(false);
  expect(await takes({ host: 'bücher.example' }, 'GET /', { host: 'xn--bcher-kva.example' })).toBe(true);
  expect(await takes({ host: '[::1]' }, 'GET /', { host: '[::1]:80' })).toBe(true);
});

test('header names ignore case, and values do not', async () => {
  expect(await takes({ header: { 'X-Client': 'app/*' } }, 'GET /', { 'X-CLIENT': 'app/2' })).toBe(true);
  expect(await takes({ header: { 'X-Client': 'app/*' } }, 'GET /', { 'x-client': 'APP/2' })).toBe(false);
});

test.each([
  ['10.0.0.0/8', '10.1.2.3', true],
  ['10.0.0.0/8', '::ffff:10.1.2.3', true],
  ['::ffff:10.0.0.0/104', '10.1.2.3', true],
  ['10.0.0.0/8', '11.0.0.1', false],
  ['10.0.0.7', '10.0.0.8', false],
  ['fd00::/8', 'fd12::1%eth0', true],
  ['0.0.0.0/0', '::1', false],
  ['10.0.0.0/8', '::10.1.2.3', false],
])('ip %s on %s: %s', async (range, ip, expected) => {
  expect(await takes({ ip: range }, 'GET /', {}, { ip })).toBe(expected);
});

test('an unknown address, or a test that throws or waits, refuses the request', async () => {
  const unanswerable = [
    { ip: '203.0.113.0/24' },
    { test: () => JSON.parse('{') },
    { test: () => Promise.reject(new Error('late')) },
  ];
  for (const match of unanswerable) {
    const { decide } = await openGate({ chains: { rules: [{ match, access: 'denyAll' }, { access: 'permitAll' }] } });
    expect((await decide('GET /', {}, { ip: undefined })).code).toBe(match.ip ? 'bad_request' : 'internal');
  }
});

test.each([
  ['admin/**', /Write \/admin\/\*\*/],
  ['GET admin', /Write \/admin/],
  ['*.css', /Write \/\*\*\/\*\.css/],
  ['/a//b', /empty segment/],
  ['/*.{js,html}', /List each one/],
  ['/a,/b', /Write a list/],
  ['/a /b', /Write a list/],
  ['GET /a, POST /b', /Write a list/],
  ['/a/(.*)', /regex:/],
  ['/a/[0-9]+', /regex:/],
  ['/a/:id?', /List both forms/],
  ['/admin/.*', /Write \/\*\*/],
  ['/u/{id}?', /List both forms/],
  ['/{x:(?P<n>a)}-{y:(?P<n>b)}', /not valid/],
  ['/a/:id.json', /whole segment/],
  ['/a/{id', /unbalanced/],
  ['/a/{id?}', /not a capture/],
  ['/a/x{*rest}', /whole segment/],
  ['/a/{p:x/y}', /one segment/],
  ['/a/{p:(}', /not valid/],
  ['/a?b=1', /query/],
  ['/a/../b', /\.\. segment/],
  ['/100%', /%25/],
  ['/a%00', /control/],
  ['GTE /a', /not an HTTP method/],
  ['GET', /no path/],
  ['', /empty/],
  [[], /empty/],
  [{}, /empty/],
  [undefined, /missing/],
  [{ path: undefined, method: 'GET' }, /missing/],
  [{ regex: '/(?!admin).*' }, /`except`/],
  [{ regex: /a/ }, /RegExp/],
  [{ path: 'GET /a' }, /method: GET, path: \/a/],
  [{ host: 'a.example:8080' }, /`port`/],
  [{ ip: '0x7f.1' }, /CIDR/],
  [{ ip: '10.0.0.0/33' }, /CIDR/],
  [{ accept: 'json' }, /media type/],
  [{ header: { 'X-V': 2 } }, /quotes/],
])('the doubtful matcher %j is refused with its fix', async (match, fix) => {
  await expect(createGate({ chains: { rules: { match, access: 'permitAll' } } })).rejects.toThrow(fix);
});

test.each([
  ['/users/{id}/files/{*rest}', '/users/Ann%40x/files/a/b', { id: 'Ann@x', rest: 'a/b' }],
  ['/{name}.{extension}', '/Report.v2.PDF', { name: 'Report.v2', extension: 'PDF' }],
  ['/**/{n:(1|2)+}-:x/:id', '/a/b/12-:x/7', { n: '12', id: '7' }],
])('%s captures from %s, once', async (match, path, expected) => {
  const seen = [];
  const { decide } = await openGate({
    chains: { rules: { match, access: ({ params }) => seen.push({ ...params }) > 0 } },
  });
  await decide(`GET ${path}`);
  expect(seen[0]).toEqual(expected);
  expect(seen).toHaveLength(1);
});
