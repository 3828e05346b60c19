import { expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';

async function client(peer, headers, trustedProxies = ['10.0.0.0/8']) {
  const { decide } = await openGate({ trustedProxies, ignore: '/**' });
  const { request, code } = await decide('GET /', { host: 'inner', ...headers }, { ip: peer });
  return code ?? `${request.ip} ${request.secure ? 'https' : 'http'}://${request.host}`;
}

const claims = { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.example' };

test('forwarding headers count only from a trusted proxy, and by default from none', async () => {
  expect(await client('10.0.0.1', claims)).toBe('192.0.2.1 https://shop.example');
  expect(await client('192.0.2.9', claims)).toBe('192.0.2.9 http://inner');
  expect(await client('192.0.2.9', { forwarded: 'for=10.0.0.1;proto=https' })).toBe('192.0.2.9 http://inner');
  expect(await client('127.0.0.1', claims, [])).toBe('127.0.0.1 http://inner');
});

test.each([
  [{}, '10.0.0.1 http://inner'],
  [{ 'x-forwarded-for': '10.9.9.9, 192.0.2.1, 10.0.0.2' }, '192.0.2.1 http://inner'],
  [{ 'x-forwarded-for': 'junk, 192.0.2.1:4711' }, '192.0.2.1 http://inner'],
  [{ 'x-forwarded-for': '10.0.0.3, 10.0.0.2' }, '10.0.0.3 http://inner'],
  [{ 'x-forwarded-for': '10.0.0.3, unknown' }, 'undefined http://inner'],
  [{ 'x-forwarded-for': '2001:DB8::0:1' }, '2001:db8::1 http://inner'],
  [{ 'x-forwarded-proto': 'https, http', 'x-forwarded-host': 'evil, shop.example' }, '10.0.0.1 http://shop.example'],
  [
    {
      forwarded:
        'for=10.9.9.9;host=evil, For="[2001:db8::1]:4711";proto=https;host="shop.example:443", for=10.0.0.2;proto=http',
    },
    '2001:db8::1 https://shop.example',
  ],
  [{ forwarded: 'for=192.0.2.1;proto=https', ...claims }, '192.0.2.1 https://shop.example'],
  [{ forwarded: 'for=10.9.9.9', ...claims }, 'bad_request'],
  [{ forwarded: 'for=192.0.2.1;proto=http', 'x-forwarded-proto': 'https' }, 'bad_request'],
  [{ forwarded: 'for=10.9.9.9;x=", for=192.0.2.1' }, 'bad_request'],
  [{ forwarded: 'proto=https;host=h', 'x-forwarded-for': '192.0.2.1,' }, '192.0.2.1 https://h'],
  [{ forwarded: 'for=192.0.2.1;ext="a,\\"b", ,' }, '192.0.2.1 http://inner'],
  [{ forwarded: 'for=10.9.9.9;x=", for="[::1]"' }, 'bad_request'],
  [{ 'x-forwarded-host': 'a/b' }, 'bad_request'],
])('from a trusted proxy, %j gives %s', async (headers, expected) => {
  expect(await client('::ffff:10.0.0.1', headers)).toBe(expected);
});
