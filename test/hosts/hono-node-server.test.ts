import { createAdaptorServer } from '@hono/node-server';
import { protect } from 'gatechain/hono';
import { Hono } from 'hono';
import { expect, test } from 'vitest';
import { bufferedBodyOf } from '../../src/hosts/core/internals.js';
import { openGate } from '../support/hosts.js';
import { listen, send } from '../support/http.js';

// In a file of their own, since @hono/node-server by default replaces the global Request and Response.

async function serveWith(handler) {
  const { gate } = await openGate({ chains: { rules: { access: 'permitAll' } } });
  const seen = [];
  const app = new Hono()
    .use((c, next) => next().then(() => void seen.push(c.res)))
    .use(protect(gate))
    .get('/', handler);
  const { port } = await listen(createAdaptorServer({ fetch: app.fetch }));
  return { seen, get: () => send(port, 'GET /') };
}

test('a text is sent with its status, its own headers and the defaults, and never becomes a stream', async () => {
  const { seen, get } = await serveWith((c) => {
    const response = c.text('café', 201, { 'set-cookie': ['a=1', 'b=2'] });
    response.headers.set('x-frame-options', 'SAMEORIGIN');
    return response;
  });
  expect(await get()).toMatchObject({
    status: 201,
    text: 'café',
    headers: {
      'content-length': '5',
      'set-cookie': ['a=1', 'b=2'],
      'x-frame-options': 'SAMEORIGIN',
      'x-content-type-options': 'nosniff',
    },
  });
  expect(bufferedBodyOf(seen[0])).toBe('café');
});

test('a response that the application keeps is not edited', async () => {
  let kept = null;
  const { seen, get } = await serveWith(() => (kept ??= new Response('same', { statusText: 'Fine' })));
  for (const _ of [1, 2]) {
    const { text, headers } = await get();
    expect([text, headers['x-frame-options']]).toEqual(['same', 'DENY']);
    expect(headers['content-type']).toMatch(/^text\/plain/);
  }
  expect([kept.headers.has('x-frame-options'), seen[0].statusText]).toEqual([false, 'Fine']);
});

test('a stream gets the defaults too', async () => {
  const { get } = await serveWith(() => new Response(new Blob(['streamed']).stream()));
  expect(await get()).toMatchObject({ text: 'streamed', headers: { 'x-frame-options': 'DENY' } });
});
