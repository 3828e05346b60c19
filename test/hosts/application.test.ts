import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:http2';
import { setImmediate as tick } from 'node:timers/promises';
import websocket from '@fastify/websocket';
import Router from '@koa/router';
import { Controller, Get, HttpCode, Post } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import Fastify from 'fastify';
import { AccessDeniedError, currentPrincipal, runAs, secured } from 'gatechain/context';
import * as forExpress from 'gatechain/express';
import * as forFastify from 'gatechain/fastify';
import * as forFetch from 'gatechain/fetch';
import * as forKoa from 'gatechain/koa';
import { CurrentPrincipal, GATE, GatechainModule } from 'gatechain/nest';
import * as forNode from 'gatechain/node';
import { createTestGate } from 'gatechain/testing';
import Koa from 'koa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { admin, ann, mechanisms, robot, withRules } from '../support/callers.js';
import { folderWith } from '../support/files.js';
import { decorate, EXPRESS, fastifyServer, fetchServer, HONO, NEST, nestServer } from '../support/frameworks.js';
import { openGate, serve } from '../support/hosts.js';
import { bearer, listen, send } from '../support/http.js';
import { secretJwt } from '../support/tokens.js';

const ADMIN = { role: 'ADMIN' };
const express = EXPRESS.express5;

async function start(policy, build) {
  const opened = await openGate(policy);
  const { port, server } = await listen(await build(opened.gate));
  return { ...opened, port, server, call: (...args) => send(port, ...args) };
}

describe('secured functions', () => {
  // Each answers a POST, after its body has been parsed, with what `work` gives.
  const HOSTS = {
    node: (gate, work) =>
      createServer(forNode.protect(gate, async (req, res) => res.end(await req.toArray().then(work)))),
    express: (gate, work) =>
      createServer(
        express()
          .set('env', 'test')
          .use(forExpress.protect(gate), express.json(), async (_req, res) => res.send(await work())),
      ),
    async fastify(gate, work) {
      const app = Fastify();
      await app.register(forFastify.protect(gate));
      return fastifyServer(app.post('/', work));
    },
    koa: (gate, work) =>
      createServer(
        new Koa()
          .use(forKoa.protect(gate))
          .use(async (ctx) => Object.assign(ctx, { body: await work() }))
          .callback(),
      ),
    hono: (gate, work) =>
      fetchServer(new HONO.hono5.Hono().use(HONO.hono5.protect(gate), async (c) => c.text(await work())).fetch),
    fetch: (gate, work) => fetchServer(forFetch.protect(gate, async () => new Response(await work()))),
    ...Object.fromEntries(
      Object.keys(NEST).map((host) => [
        host,
        async (gate, work) => {
          class One {
            post() {
              return work();
            }
          }
          return nestServer(host, gate, [decorate(One, [Controller()], { post: [[Post(), HttpCode(200)]] })]);
        },
      ]),
    ),
  };

  test.each(Object.entries(HOSTS))(
    'know their caller among parallel requests, and refuse, in %s',
    async (_host, build) => {
      const whoAmI = secured({ any: [ADMIN, 'client'] }, async () => currentPrincipal().name);
      const { call } = await start(withRules({ access: 'permitAll' }), (gate) =>
        build(gate, () => tick().then(whoAmI)),
      );
      const callers = [admin, robot, ann, {}, admin, ann, robot];
      const answers = await Promise.all(
        callers.map((caller) => call('POST /', { ...caller, 'content-type': 'application/json' }, '{}')),
      );
      expect(answers.map(({ status, text }) => (status === 200 ? text : status))).toEqual([
        'root',
        'robot',
        403,
        401,
        'root',
        403,
        'robot',
      ]);
      expect(answers[3].headers['www-authenticate']).toContain('Bearer');
    },
  );

  test('see the sets and getters of their arguments', () => {
    class Room {
      blocked = new Set(['bob']);
      get owner() {
        return 'ann';
      }
    }
    const enter = secured({ when: "args[0].owner == 'ann' && !(principal.name in args[0].blocked)" }, () => 'in');
    expect(runAs({ name: 'ann' }, () => enter(new Room()))).toBe('in');
    expect(() => runAs({ name: 'bob' }, () => enter(new Room()))).toThrow(AccessDeniedError);
  });

  test('test their arguments, keep `this`, and stay synchronous', () => {
    class Order {
      owner = 'ann';
      self = this;
    }
    const service = {
      tax: 2,
      total: secured({ when: 'args[0].owner == principal.name' }, function (_order, price) {
        return price + this.tax;
      }),
    };
    expect(runAs({ name: 'ann' }, () => service.total(new Order(), 5))).toBe(7);
    expect(() => runAs({ name: 'bob' }, () => service.total(new Order(), 5))).toThrow(AccessDeniedError);
    expect(() => service.total(new Order(), 5)).toThrow(AccessDeniedError);
    expect(currentPrincipal().anonymous).toBe(true);
  });

  test('wait for an access function only if they are async', async () => {
    const [access, run] = [async ({ args }) => args[0] === 1, vi.fn()];
    expect(() => secured(access, run)(1)).toThrow(/declare it async/);
    await expect(secured(access, async () => run())(2)).rejects.toMatchObject({ status: 403, code: 'forbidden' });
    expect(run).not.toHaveBeenCalled();
    await expect(secured(access, async () => 'done')(1)).resolves.toBe('done');
  });
});

describe('an internal rewrite', () => {
  const moved = (url) => url.replace('/old', '');
  const HOSTS = {
    node: (gate) =>
      createServer(
        forNode.protect(gate, (req, res) => {
          req.url = moved(req.url);
          forNode.decideAgain(req, res, () => res.end(req.principal.name));
        }),
      ),
    ...Object.fromEntries(
      Object.entries(EXPRESS).map(([name, make]) => [
        name,
        (gate) => {
          const app = make().use(forExpress.protect(gate));
          app.get(/^\/old/, (req, res, next) =>
            forExpress.decideAgain(Object.assign(req, { url: moved(req.url) }), res, next),
          );
          return createServer(app.use((req, res) => res.send(req.principal.name)));
        },
      ]),
    ),
    async fastify(gate) {
      const app = Fastify();
      await app.register(forFastify.protect(gate));
      app.get(
        '/old/*',
        (request, reply) =>
          void app.routing(Object.assign(request.raw, { url: moved(request.url) }), reply.hijack().raw),
      );
      return fastifyServer(app.get('/*', (request) => request.principal.name));
    },
    koa: (gate) =>
      createServer(
        new Koa()
          .use(forKoa.protect(gate))
          .use((ctx, next) => forKoa.decideAgain(Object.assign(ctx, { url: moved(ctx.url) }), next))
          .use((ctx) => Object.assign(ctx, { body: ctx.state.principal.name }))
          .callback(),
      ),
    ...Object.fromEntries(
      Object.entries(HONO).map(([name, { Hono, protect, rewrite }]) => [
        name,
        (gate) => {
          const app = new Hono().use(protect(gate));
          app.get('/old/*', (c) => app.fetch(rewrite(c, moved(c.req.path)), c.env));
          return fetchServer(app.get('*', (c) => c.text(c.get('principal').name)).fetch);
        },
      ]),
    ),
    fetch(gate) {
      const guarded = forFetch.protect(gate, (request, { name }) =>
        request.url.includes('/old') ? guarded(forFetch.rewrite(request, moved(request.url))) : new Response(name),
      );
      return fetchServer(guarded);
    },
  };

  test.each(Object.entries(HOSTS))('keeps the identity, and is decided again, in %s', async (_host, build) => {
    const run = vi.fn();
    const rules = [
      { match: '/admin', access: ADMIN },
      { match: '/near', access: { ip: '127.0.0.1', via: 'keys' } },
      { access: 'authenticated' },
    ];
    const chains = [
      { match: '/people/**', authenticate: 'sso', rules: { access: 'authenticated' } },
      { authenticate: ['sso', 'keys'], filters: 'count', cors: { origins: '*' }, rules },
    ];
    const { call } = await start({ mechanisms, chains, filters: { count: { type: 'custom', run } } }, build);
    // The key itself is gone by then.
    expect(await call('GET /old/near', robot)).toMatchObject({ text: 'robot', headers: { vary: 'Origin' } });
    expect(run).toHaveBeenCalledTimes(1);
    expect(await call('GET /old/admin', robot)).toMatchObject({ status: 403, headers: { vary: 'Origin' } });
    expect((await call('GET /old/admin', admin)).text).toBe('root');
    expect([(await call('GET /old/people/a', robot)).status, (await call('GET /old/people/a', ann)).text]).toEqual([
      401,
      'ann',
    ]);
  });
});

describe('upgrades', () => {
  const policy = withRules(
    [{ match: '/open', access: 'permitAll' }, { access: 'authenticated' }],
    {},
    {
      mechanisms: { ...mechanisms, sso: { ...secretJwt, from: ['bearer', { cookie: 'token' }] } },
    },
  );
  const greeting = (port, path, headers) =>
    new Promise((resolve) => {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { headers });
      socket
        .on('message', (text) => resolve(String(text), socket.close()))
        .on('error', ({ message }) => resolve(message.slice(-3)));
    });
  const greet = (socket, req) => socket.send(`${req.principal.name} ${req.headers.authorization?.slice(0, 6)}`);
  const spyOnWarnings = () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    return warn;
  };

  test.each(['before', 'after'])('are guarded for a listener that was added %s protectUpgrades', async (when) => {
    const warn = spyOnWarnings();
    const { port, server, gate, call } = await start(policy, (gate) =>
      createServer(express().use(forExpress.protect(gate))),
    );
    if (when === 'after') forNode.protectUpgrades(gate, server);
    new WebSocketServer({ server }).on('connection', greet);
    if (when === 'before') forNode.protectUpgrades(gate, server);
    expect(await greeting(port, '/chat')).toBe('401');
    expect(await greeting(port, '/chat', ann)).toBe('ann Bearer');
    expect(await greeting(port, '/open', bearer('stale'))).toBe('undefined undefined');
    const cookie = `token=${ann.authorization.slice(7)}`;
    expect(await greeting(port, '/chat', { cookie, origin: 'https://evil.example' })).toBe('403');
    expect(await greeting(port, '/chat', { cookie })).toBe('ann undefined');
    await call('GET /open');
    expect(warn).not.toHaveBeenCalled();
  });

  test.each(['node', 'express5', 'fastify', 'koa', 'hono4', 'fetch', 'nest on express'])(
    'that no gate guards draw one warning in %s',
    async (host) => {
      const warn = spyOnWarnings();
      const { call, server } = await serve(host, policy);
      await call('GET /open');
      server.on('upgrade', () => {}).on('upgrade', () => {});
      await call('GET /open');
      expect(warn.mock.calls).toEqual([[expect.stringContaining('protectUpgrades(gate, server)'), 'GatechainWarning']]);
    },
  );

  test('go through the router with @fastify/websocket, routes and all', async () => {
    const warn = spyOnWarnings();
    const { port } = await start(withRules({ access: 'route' }), async (gate) => {
      const app = Fastify();
      await app.register(websocket).register(forFastify.protect(gate));
      app
        .get('/chat', { websocket: true, config: { access: 'authenticated' } }, greet)
        .get('/forgotten', { websocket: true }, greet);
      return fastifyServer(app);
    });
    const answers = [
      await greeting(port, '/chat'),
      await greeting(port, '/chat', ann),
      await greeting(port, '/forgotten', ann),
    ];
    expect([answers, warn.mock.calls]).toEqual([['401', 'ann Bearer', '403'], []]);
  });
});

describe('a test gate', () => {
  const yaml = `
    mechanisms:
      sso: { type: jwt, issuer: "https://id.example.com", audience: shop }
      keys: { type: apiKey, keys: { robot: { key: "\${UNSET_KEY}" } } }
    roleHierarchy: { ADMIN: STAFF }
    chains:
      authenticate: [sso, keys]
      rules: [{ match: /staff, access: { role: STAFF } }, { match: /machines, access: client }]`;
  const file = () => `${folderWith({ 'policy.yaml': yaml })}/policy.yaml`;

  test('calls the application as anyone, with no provider and no secret', async () => {
    const gate = await createTestGate(file());
    const app = Fastify();
    await app.register(forFastify.protect(gate));
    app.get('/*', (request) => request.principal);
    const get = (url, headers) => app.inject({ url, headers });
    expect((await get('/staff', gate.as({ name: 'ann', roles: 'ADMIN' }))).json()).toMatchObject({
      name: 'ann',
      via: 'sso',
      roles: ['ADMIN', 'STAFF'],
    });
    expect([(await get('/staff', gate.as())).statusCode, (await get('/staff')).statusCode]).toEqual([403, 401]);
    expect((await get('/machines', gate.as({ via: 'keys' }))).json().kind).toBe('client');
    expect((await get('/machines', { 'x-api-key': '\u0024{UNSET_KEY}' })).statusCode).toBe(401);
    expect(() => gate.as({ via: 'key' })).toThrow(/Did you mean "keys"/);
  });

  test('has headers that mean nothing to a real gate, or to another test gate', async () => {
    const policy = withRules({ access: 'authenticated' });
    const headers = (await createTestGate(policy)).as({ name: 'ann' });
    for (const gate of [(await openGate(policy)).gate, await createTestGate(policy)])
      expect((await gate.decide({ method: 'GET', url: '/', headers })).status).toBe(401);
  });

  test("stands in for the gate of Nest's testing module", async () => {
    const gate = await createTestGate(file());
    class Staff {
      get({ name }) {
        return name;
      }
    }
    const controllers = [decorate(Staff, [Controller()], { get: [[Get('staff')], [CurrentPrincipal()]] })];
    const module = Test.createTestingModule({ imports: [GatechainModule.forRoot('missing.yaml')], controllers });
    const app = await (await module.overrideProvider(GATE).useValue(gate).compile()).createNestApplication().init();
    onTestFinished(() => app.close());
    const { port } = await listen(app.getHttpServer());
    expect((await send(port, 'GET /staff')).status).toBe(401);
    expect((await send(port, 'GET /staff', gate.as({ name: 'ann', roles: 'STAFF' }))).text).toBe('ann');
  });
});

test('allows says whether a caller could open a URL, and leaves no trace', async () => {
  const run = vi.fn();
  const rules = [
    { match: '/orders/{id}', access: async ({ params, principal }) => params.id === principal.name },
    { match: 'DELETE /**', access: ADMIN },
    { match: '/routed', access: 'route' },
    { access: 'authenticated' },
  ];
  const filters = { own: { type: 'custom', run }, log: { type: 'log' } };
  const { gate, decide, logs } = await openGate(
    withRules(rules, { filters: ['own', 'log'], requireHttps: true }, { filters }),
  );
  const [{ principal }, nobody] = [await decide('GET /', ann, { secure: true }), await decide('GET /')];
  run.mockClear();
  logs.length = 0;
  const lines = ['/orders/ann#top', '/orders/bob', 'DELETE /a', '/a', '/routed', '/a/../b', { url: '/a' }];
  expect(await Promise.all(lines.map((line) => gate.allows(line, principal)))).toEqual([
    true,
    false,
    false,
    true,
    false,
    false,
    true,
  ]);
  expect([
    await gate.allows('/a'),
    await gate.allows('/a', nobody.principal),
    await gate.allows('DELETE /a', { roles: 'ADMIN' }),
  ]).toEqual([false, false, true]);
  expect([logs, run.mock.calls]).toEqual([[], []]);
});

test("Koa's own middleware sees a refusal, and allow guards a route's parameters and body", async () => {
  const seen = [];
  const { call } = await start(withRules({ access: 'authenticated' }), (gate) => {
    const parse = async (ctx, next) => {
      ctx.request.body = JSON.parse((await ctx.req.toArray()).join(''));
      await next();
    };
    const guard = forKoa.allow({ when: 'params.name == principal.name && body.size < 10' });
    const router = new Router().post('/:name', parse, guard, (ctx) => Object.assign(ctx, { status: 201 }));
    const log = (ctx, next) => next().then(() => seen.push(ctx.status));
    return createServer(new Koa().use(log).use(forKoa.protect(gate)).use(router.routes()).callback());
  });
  for (const [path, caller, size] of [
    ['/ann', {}, 1],
    ['/ann', ann, 1],
    ['/bob', ann, 1],
    ['/ann', ann, 11],
    ['/a/b', ann, 1],
  ])
    await call(`POST ${path}`, caller, JSON.stringify({ size }));
  expect(seen).toEqual([401, 201, 403, 403, 404]);
});

test("Fastify's hooks see a refusal, over HTTP/2 too", async () => {
  const seen = [];
  const { port } = await start(withRules({ access: 'authenticated' }), async (gate) => {
    const app = Fastify({ http2: true }).addHook(
      'onResponse',
      async (_request, reply) => void seen.push(reply.statusCode),
    );
    await app.register(forFastify.protect(gate));
    return fastifyServer(app.get('/', ({ principal, headers }) => `${principal.name} ${headers['x-api-key']}`));
  });
  const session = connect(`http://127.0.0.1:${port}`);
  onTestFinished(() => session.destroy());
  const get = async (headers) => {
    const stream = session.request(headers).end();
    const [head] = await once(stream, 'response');
    return [head['x-frame-options'], (await stream.toArray()).join('')];
  };
  expect([await get({}), await get(robot)]).toEqual([
    ['DENY', expect.stringContaining('unauthenticated')],
    ['DENY', 'robot undefined'],
  ]);
  await expect.poll(() => seen).toEqual([401, 200]);
});

test('a fetch handler needs no server, and is told of the connection by its option', async () => {
  const { gate } = await openGate(
    withRules([{ match: '/near', access: { ip: '10.0.0.0/8' } }, { access: 'authenticated' }]),
  );
  const handler = protectFetch(gate);
  const status = async (path, headers, peer) =>
    (await handler(new Request(`https://shop.example${path}`, { headers }), peer)).status;
  expect([await status('/near', {}, '10.1.1.1'), await status('/near', {}, '11.1.1.1'), await status('/near')]).toEqual(
    [302, 401, 400],
  );
  expect(await status('/a', ann)).toBe(302);
  expect(await status('/a', [...Object.entries(ann), ['authorization', 'Bearer other']])).toBe(400);
});

// A redirect has immutable headers.
const protectFetch = (gate) =>
  forFetch.protect(gate, () => Response.redirect('https://shop.example/'), { connection: (_request, ip) => ({ ip }) });
