import { createGate } from 'gatechain';
import { secured } from 'gatechain/context';
import { protect } from 'gatechain/koa';
import Koa from 'koa';
import Koa2 from 'koa2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listen, send } from '../support/http.js';

const fail = () => {
  throw new Error('broken');
};

describe.each([
  [2, Koa2],
  [3, Koa],
])('Koa %i', (_major, App) => {
  test.each([
    ['/refused', 401, 'application/problem+json', ['returned 401']],
    ['/access-throws', 500, 'application/problem+json', ['returned 500']],
    ['/secured', 401, 'text/plain', ['caught', 'emitted AccessDeniedError']],
    ['/handler-throws', 500, 'text/plain', ['caught', 'emitted Error']],
  ])('%s gives %i as %s, and earlier middleware and the error event see %j', async (path, status, type, expected) => {
    const rules = [
      { match: '/refused', access: 'authenticated' },
      { match: '/access-throws', access: fail },
      { access: 'permitAll' },
    ];
    const mechanisms = { keys: { type: 'apiKey', keys: { job: { key: 'key-of-the-nightly-job' } } } };
    const gate = await createGate({ mechanisms, chains: { authenticate: 'keys', rules } }, { logger: false });
    onTestFinished(() => gate.close());
    const seen = [];
    const app = new App().on('error', (error) => seen.push(`emitted ${error.name}`));
    app.use(async (ctx, next) => {
      try {
        await next();
        seen.push(`returned ${ctx.status}`);
      } catch (error) {
        seen.push('caught');
        throw error;
      }
    });
    app.use(protect(gate)).use(path === '/secured' ? secured('authenticated', () => {}) : fail);
    const answer = await send((await listen(app.callback())).port, `GET ${path}`);
    expect(answer).toMatchObject({
      status,
      headers: { 'content-type': expect.stringContaining(type), 'x-frame-options': 'DENY' },
    });
    expect(seen).toEqual(expected);
  });
});
