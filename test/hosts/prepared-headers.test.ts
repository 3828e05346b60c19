import { ServerResponse } from 'node:http';
import Fastify from 'fastify';
import { protect as protectFastify } from 'gatechain/fastify';
import { protect } from 'gatechain/node';
import { expect, test } from 'vitest';
import { canWriteLines } from '../../src/hosts/core/internals.js';
import { openGate } from '../support/hosts.js';
import { exchangeBytes, listen } from '../support/http.js';

const DEFAULTS = [
  'referrer-policy: strict-origin-when-cross-origin',
  'x-content-type-options: nosniff',
  'x-frame-options: DENY',
];

async function headerLines(handler, headers = true) {
  const { gate } = await openGate({ chains: { headers, rules: { access: 'permitAll' } } });
  const { port } = await listen(protect(gate, handler));
  const response = await exchangeBytes(port, 'GET / HTTP/1.0\r\nHost: a\r\n\r\n');
  const lines = response.split('\r\n\r\n')[0].split('\r\n').slice(1);
  return lines.filter((line) => !/^Connection:/.test(line) && (headers.date || !line.startsWith('Date:'))).sort();
}

test('this version of Node sends prepared lines', () => {
  expect(canWriteLines(ServerResponse.prototype.writeHead)).toBe(true);
});

test('each default header is sent once, beside those given to writeHead', async () => {
  expect(await headerLines((_req, res) => res.writeHead(200, { a: '1' }).end())).toEqual(['a: 1', ...DEFAULTS]);
});

test("the application's own value wins, in any letter case", async () => {
  const lines = await headerLines((_req, res) => res.writeHead(200, { 'X-Frame-Options': 'SAMEORIGIN' }).end());
  expect(lines).toEqual(['X-Frame-Options: SAMEORIGIN', ...DEFAULTS.slice(0, 2)]);
});

test.each([
  [200, { a: 'two\nlines' }],
  [7, { a: '1' }],
])('no header is doubled after Node has refused writeHead(%d, %j)', async (status, headers) => {
  const lines = await headerLines((_req, res) => {
    expect(() => res.writeHead(status, headers)).toThrow();
    res.writeHead(500).end();
  });
  expect(lines).toEqual(DEFAULTS);
});

test('a default that Node acts on is not sent beside its own', async () => {
  const lines = await headerLines((_req, res) => res.writeHead(200, { a: '1' }).end(), { date: 'never' });
  expect(lines).toEqual(['a: 1', 'date: never', ...DEFAULTS]);
});

test("Fastify's inject shows the default headers", async () => {
  const { gate } = await openGate({ chains: { rules: { access: 'permitAll' } } });
  const app = Fastify();
  await app.register(protectFastify(gate));
  app.get('/', () => 'hello');
  expect((await app.inject('/')).headers).toMatchObject({ 'x-frame-options': 'DENY' });
});
