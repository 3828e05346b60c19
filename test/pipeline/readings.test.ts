import { createGate } from 'gatechain';
import { expect, onTestFinished, test } from 'vitest';
import { open, shut } from '../support/analysis.js';

async function statusUnder(policy, url, headers = {}) {
  const gate = await createGate(policy, { logger: false });
  onTestFinished(() => gate.close());
  return (
    (await gate.decide({ method: 'GET', url, ip: '127.0.0.1', headers: { host: 'a.example', ...headers } })).status ??
    200
  );
}

const NO_PURGE = "!('op' in request.query) || request.query.op != 'purge'";

test.each([
  [{ when: NO_PURGE }, '/?op=list&tag=a&tag=b', 200],
  [{ when: NO_PURGE }, '/?op=list&op=show', 200],
  [{ when: NO_PURGE }, '/?op=list&op=purge', 403],
  [{ when: NO_PURGE }, '/?[op]=purge', 403],
  [{ not: { when: "request.query['op'] == 'purge'" } }, '/?op=list&op=purge', 403],
  [{ when: NO_PURGE }, `/?${Array.from({ length: 70 }, (_, n) => `op=${n}`).join('&')}`, 403],
])('an expression holds under every reading of the query: %j %s', async (access, url, status) => {
  expect(await statusUnder({ chains: { rules: { access } } }, url)).toBe(status);
});

test('an expression and a list see every reading of the host', async () => {
  const lists = { banned: { type: 'custom', load: () => [{ host: '127.0.0.1' }] } };
  for (const rules of [{ access: { when: "request.host != '127.0.0.1'" } }, [shut({ list: 'banned' }), open('/**')]]) {
    expect(await statusUnder({ lists, chains: { rules } }, '/', { host: '0x7f.1' })).toBe(403);
    expect(await statusUnder({ lists, chains: { rules } }, '/', { host: '0x7f.2' })).toBe(200);
  }
});

test.each([
  [{ host: 'admin.example', 'x-forwarded-proto': 'https', forwarded: 'host=a.example' }, 400],
  [{ 'x-forwarded-host': 'admin.example, a.example' }, 400],
  [{ 'x-forwarded-host': 'b.example, a.example' }, 200],
  [{ host: 'admin.example', 'x-forwarded-host': 'a.example' }, 200],
  [{ host: 'admin.example', forwarded: 'for=192.0.2.1;host=a.example' }, 200],
])('forwarded headers may not name two hosts that a matcher tells apart: %j', async (headers, status) => {
  const policy = { trustedProxies: '127.0.0.1', chains: { rules: [shut({ host: 'admin.example' }), open('/**')] } };
  expect(await statusUnder(policy, '/', headers)).toBe(status);
});

test.each([
  ['faq', 200],
  ['my-cart', 200],
  ['en', 403],
  ['zh-Hant-TW', 403],
])('/%s in a data route is a locale only if it looks like one', async (segment, status) => {
  expect(await statusUnder({ chains: { rules: [shut('/'), open('/**')] } }, `/_next/data/b/${segment}.json`)).toBe(
    status,
  );
});

test.each([
  ['/v1/..data', 200],
  ['/admin/..data', 403],
  ['/admin/a/...data', 403],
])('a name of dots before .data is no bad path: %s', async (url, status) => {
  expect(await statusUnder({ chains: { rules: [shut('/admin/'), open('/**')] } }, url)).toBe(status);
});
