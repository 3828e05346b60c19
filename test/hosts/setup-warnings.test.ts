import express from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import * as forExpress from 'gatechain/express';
import * as forFastify from 'gatechain/fastify';
import * as forKoa from 'gatechain/koa';
import Koa from 'koa';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { openGate } from '../support/hosts.js';
import { listen, send } from '../support/http.js';

afterEach(() => vi.restoreAllMocks());

const OPEN = { rules: { access: 'permitAll' } };

describe.each([
  [
    'Express',
    (gate, trusts) =>
      express()
        .set('trust proxy', trusts && 1)
        .use(forExpress.protect(gate)),
  ],
  ['Koa', (gate, proxy) => new Koa({ proxy }).use(forKoa.protect(gate)).callback()],
  [
    'Fastify',
    async (gate, trustProxy) => {
      const app = Fastify({ trustProxy });
      await app.register(forFastify.protect(gate)).ready();
      return app.routing;
    },
  ],
])('%s', (name, listenerFor) => {
  test.each([
    [true, undefined, 1],
    [true, '127.0.0.1', 0],
    [false, undefined, 0],
  ])(
    'that trusts a proxy (%s), with the trustedProxies %s, draws %i warnings',
    async (trusts, trustedProxies, count) => {
      const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
      const { gate } = await openGate({ trustedProxies, chains: OPEN });
      const { port } = await listen(await listenerFor(gate, trusts));
      for (const path of ['/a', '/b']) expect((await send(port, `GET ${path}`)).status).toBe(404);
      const expected = expect.stringMatching(new RegExp(`in ${name}.*trustedProxies: `));
      expect(warn.mock.calls.map(([text]) => text)).toEqual(Array(count).fill(expected));
    },
  );
});

test('a directory or list that falls to the default memory store draws a warning', async () => {
  const policy = {
    directories: { people: { type: 'store' }, unused: { type: 'store' } },
    mechanisms: { basic: { type: 'basic', directories: 'people' } },
    lists: { open: { type: 'store' } },
    chains: { authenticate: 'basic', rules: { match: { list: 'open' }, access: 'permitAll' } },
  };
  const warningsOf = async (more) =>
    (await openGate({ ...policy, ...more })).logs.filter(({ msg }) => msg === 'policy');
  expect(await warningsOf({})).toMatchObject([
    { reason: expect.stringContaining('directory people'), fix: expect.stringContaining('type: sqlite') },
    { reason: expect.stringContaining('list open') },
  ]);
  expect(await warningsOf({ store: { type: 'memory' } })).toEqual([]);
});

test('an application that is a function, but not Express, is guarded as usual', async () => {
  const { gate } = await openGate({ chains: { rules: { match: '/open', access: 'permitAll' } } });
  const app = (req, res) =>
    forExpress.protect(gate)(Object.assign(req, { app, originalUrl: req.url }), res, () => res.end());
  const { port } = await listen(app);
  expect([(await send(port, 'GET /open')).status, (await send(port, 'GET /other')).status]).toEqual([200, 403]);
});

describe.each([
  [4, express4],
  [5, express],
])('the order in Express %i', (_version, create) => {
  const answer = (_req, res) => res.end();
  const onError = (_error, _req, res, _next) => res.end();
  test.each([
    ['the gate after all routes', 1, (app, gate) => app.get('/a', answer).use(gate)],
    ['the gate after a handler for 404', 1, (app, gate) => app.get('/a', answer).use(answer, gate, onError)],
    ['the gate after a router', 1, (app, gate) => app.use(create.Router().get('/a', answer), gate)],
    ['a health route before the gate', 0, (app, gate) => app.get('/a', answer).use(gate).get('/b', answer)],
    ['only middleware after the gate', 0, (app, gate) => app.get('/a', answer).use(gate, answer)],
    ['no route at all', 0, (app, gate) => app.use(gate)],
    [
      'the gate at the end of a sub-application',
      0,
      (app, gate) => app.use(create().get('/a', answer).use(gate), answer),
    ],
  ])('%s draws %i warnings', async (_name, count, build) => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { gate } = await openGate({ chains: OPEN });
    const { port } = await listen(build(create(), forExpress.protect(gate)));
    for (const path of ['/a', '/b', '/a']) await send(port, `GET ${path}`);
    expect(warn.mock.calls.map(([text]) => text)).toEqual(
      Array(count).fill(expect.stringContaining('guards no route')),
    );
  });
});
