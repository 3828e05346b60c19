import { createServer } from 'node:http';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import express from 'express';
import Fastify from 'fastify';
import { createGate } from 'gatechain';
import { protect as protectExpress } from 'gatechain/express';
import { protect as protectFastify } from 'gatechain/fastify';
import { protect as protectFetch, rewrite } from 'gatechain/fetch';
import { protect as protectKoa } from 'gatechain/koa';
import { CurrentPrincipal, GatechainModule } from 'gatechain/nest';
import { protect as protectNode, protectUpgrades } from 'gatechain/node';
import { SignJWT } from 'jose';
import Koa from 'koa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { LOGIN, open, role } from '../support/analysis.js';
import { decorate, EXPRESS, fastifyServer, fetchServer, HONO, NEST } from '../support/frameworks.js';
import { HOSTS, openGate, openGateway, serve } from '../support/hosts.js';
import { listen, send } from '../support/http.js';
import { PAGE } from '../support/visitor.js';

const ANN = { cookie: 'sid=ann' };
const BOB = { cookie: 'sid=bob' };
const USERS = { [ANN.cookie]: { id: 7, role: 'ADMIN' }, [BOB.cookie]: { id: 8 } };

const policyWith = (keys = {}, chain = {}, more = {}) => ({
  mechanisms: { app: { type: 'application', loginUrl: '/login', ...keys } },
  chains: { authenticate: 'app', rules: [open('/login'), role('/admin'), LOGIN], ...chain },
  ...more,
});

const logIn = (req, _res, next) => {
  req.user = USERS[req.headers.cookie];
  next();
};
const inOrder = (isLate, login, gate) => (isLate ? [gate, login] : [login, gate]);

const inExpress = (create) => (gate, isLate) =>
  create().use(...inOrder(isLate, logIn, protectExpress(gate)), (req, res) => res.json(req.principal));

const inHono =
  ({ Hono, protect }) =>
  (gate, isLate) => {
    const login = (c, next) => {
      c.set('user', USERS[c.req.header('cookie')] ?? null);
      return next();
    };
    const app = new Hono().use(...inOrder(isLate, login, protect(gate)));
    return fetchServer(app.all('*', (c) => c.json(c.get('principal'))).fetch);
  };

const inNest = (host) => async (gate, isLate) => {
  class Pages {
    show(principal) {
      return principal;
    }
  }
  decorate(Pages, [Controller()], { show: [[Get(['a', 'admin', 'login'])], [CurrentPrincipal()]] });
  const root = decorate(class {}, [Module({ imports: [GatechainModule.forRoot(gate)], controllers: [Pages] })]);
  const isFastify = host === 'nest on fastify';
  const instance = isFastify ? Fastify() : express();
  const mountLogin = () => (isFastify ? instance.addHook('onRequest', logIn) : instance.use(logIn));
  if (!isLate) mountLogin();
  const app = await NestFactory.create(root, new NEST[host](instance), { logger: false });
  onTestFinished(() => app.close());
  if (isLate) mountLogin();
  await app.init();
  if (isFastify) await instance.ready();
  return app.getHttpServer();
};

/** For each host: an application whose login middleware runs before the gate, or with `isLate` after it. */
const APPLICATIONS = {
  node(gate, isLate) {
    const answer = (req, res) => res.setHeader('content-type', 'application/json').end(JSON.stringify(req.principal));
    const withLogin = (handler) => (req, res) => logIn(req, res, () => handler(req, res));
    return isLate ? protectNode(gate, withLogin(answer)) : withLogin(protectNode(gate, answer));
  },
  express4: inExpress(EXPRESS.express4),
  express5: inExpress(EXPRESS.express5),
  async fastify(gate, isLate) {
    const app = Fastify().addHook(isLate ? 'preValidation' : 'onRequest', logIn);
    await app.register(protectFastify(gate));
    return fastifyServer(app.all('*', async (request) => request.principal));
  },
  koa(gate, isLate) {
    const login = (ctx, next) => {
      ctx.state.user = USERS[ctx.get('cookie')];
      return next();
    };
    const app = new Koa();
    for (const middleware of inOrder(isLate, login, protectKoa(gate))) app.use(middleware);
    return app.use((ctx) => Object.assign(ctx, { body: ctx.state.principal })).callback();
  },
  hono4: inHono(HONO.hono4),
  hono5: inHono(HONO.hono5),
  'nest on express': inNest('nest on express'),
  'nest on fastify': inNest('nest on fastify'),
};

async function start(host, policy, isLate = false) {
  const { gate, logs } = await openGate(policy);
  const { port } = await listen(await APPLICATIONS[host](gate, isLate));
  const warnings = () => logs.filter(({ level, mechanism }) => level === 'warn' && mechanism === 'app');
  return { gate, warnings, call: (...args) => send(port, ...args) };
}

async function expectLoginIsUsed(call) {
  expect((await call('GET /a')).json.code).toBe('unauthenticated');
  expect(await call('GET /a?b=c', PAGE)).toMatchObject({
    status: 302,
    headers: { location: '/login?next=/a%3Fb%3Dc' },
  });
  expect((await call('GET /admin', ANN)).status).toBe(200);
  expect((await call('GET /admin', BOB)).status).toBe(403);
  expect((await call('POST /a', { ...ANN, 'sec-fetch-site': 'cross-site' })).json.code).toBe('csrf');
}

describe.each(Object.keys(APPLICATIONS))('in %s', (host) => {
  test("the user of earlier middleware is the principal, and the session's cookie counts for CSRF", async () => {
    const { call, warnings } = await start(host, policyWith());
    await expectLoginIsUsed(call);
    expect((await call('GET /a', ANN)).json).toMatchObject({ name: '7', via: 'app', kind: 'user', roles: ['ADMIN'] });
    expect(warnings()).toEqual([]);
  });

  test('a gate in front of the login middleware admits nobody, and warns once', async () => {
    const { call, warnings } = await start(host, policyWith(), true);
    expect((await call('GET /a', ANN)).status).toBe(401);
    for (let round = 0; round < 4; round++) await call('GET /login', ANN);
    await vi.waitFor(() => expect(warnings()).toMatchObject([{ fix: expect.stringContaining('before the gate') }]));
  });

  test("a `user` function gets the host's own request", async () => {
    const user = (_request, { native }) => {
      if (host.startsWith('hono')) return native.get('user');
      return host === 'koa' ? native.state.user : native.user;
    };
    expect((await (await start(host, policyWith({ user }))).call('GET /a', ANN)).json.name).toBe('7');
  });
});

test.each(HOSTS)('an asynchronous `user` function works in %s, and the application keeps its cookie', async (host) => {
  const { call } = await serve(
    host,
    policyWith({ user: async (_request, { headers }) => USERS[headers.get('cookie')] }),
  );
  await expectLoginIsUsed(call);
  expect((await call('GET /a', ANN)).json).toMatchObject({ user: '7', headers: ANN });
});

test('logins, which set the user after the gate, draw no warning', async () => {
  const { gate, logs } = await openGate(policyWith());
  const app = express().use(logIn, protectExpress(gate), (req, res) => {
    req.user ??= USERS[ANN.cookie];
    res.end();
  });
  const { port } = await listen(app);
  await send(port, 'POST /login');
  await send(port, 'GET /a', ANN);
  for (let round = 0; round < 3; round++) await send(port, 'POST /login');
  expect(logs.filter(({ level }) => level === 'warn')).toEqual([]);
});

test('the warning about a late user names a strategy on a route as a cause', async () => {
  const { gate, logs } = await openGate(policyWith());
  const app = express().use(logIn, protectExpress(gate), (req, res) => {
    req.user = USERS[ANN.cookie];
    res.end();
  });
  const { port } = await listen(app);
  for (let round = 0; round < 2; round++) await send(port, 'GET /login');
  await vi.waitFor(() => expect(logs).toMatchObject([{ fix: expect.stringMatching(/strategy.*chain/) }]));
});

test.each([
  [{ username: '<b>bob' }, /as &[#\w]+;b&[#\w]+;bob \(2\)\./],
  [{ name: 'Bob Ray', username: '' }, /as Bob Ray \(2\)\./],
  [{ email: 'bob@example.com' }, /as bob@example.com \(2\)\./],
  [{ email: 'ann@example.com', email_verified: false, username: 'bob' }, /as bob \(2\)\./],
  [{ email: 'ann@example.com', email_verified: 'false', preferred_username: 'Ann@example.com' }, /as 2\./],
  [{ email: 'ann@example.com', emailVerified: false }, /as 2\./],
  [{ name: { first: 'Bob' } }, /as 2\./],
])('the page of a 403 names a user who has %j', async (fields, expected) => {
  const app = { type: 'application', user: () => ({ id: 2, ...fields }), attributes: Object.keys(fields) };
  const chains = { authenticate: 'app', rules: { access: { role: 'admin' } } };
  const { call } = await serve('node', { mechanisms: { app }, chains });
  expect((await call('GET /a', { accept: 'text/html' })).text).toMatch(expected);
});

test.each(['koa', 'fastify'])('in %s, a `middleware` filter can set req.user', async (host) => {
  const filters = { login: { type: 'middleware', use: logIn } };
  await expectLoginIsUsed((await serve(host, policyWith({}, { filters: 'login' }, { filters }))).call);
});

describe('a host that no middleware runs before', () => {
  const refusal = {
    findings: [{ code: 'unsupported', fix: expect.stringContaining('`user` function') }],
  };

  test.each(['gateway', 'fetch'])('%s does not start without a `user` function', async (host) => {
    await expect(serve(host, policyWith())).rejects.toMatchObject(refusal);
  });

  test('nor does forward-auth', async () => {
    const policy = policyWith({}, {}, { trustedProxies: '127.0.0.1' });
    const forwardAuth = { listen: '127.0.0.1:0', proxy: 'nginx' };
    await expect(openGateway(policy, { forwardAuth })).rejects.toMatchObject(refusal);
  });

  test('refuses a reload that drops the function', async () => {
    const { gate } = await serve('gateway', policyWith({ user: () => 7 }));
    await expect(gate.reload(policyWith())).rejects.toMatchObject(refusal);
  });
});

describe('a WebSocket upgrade', () => {
  async function serveSockets(policy) {
    const { gate, logs } = await openGate(policy);
    const server = createServer(express().use(logIn, protectExpress(gate)));
    protectUpgrades(gate, server);
    new WebSocketServer({ server }).on('connection', (socket, req) => socket.send(req.principal.name));
    const { port } = await listen(server);
    const connect = (headers) =>
      new Promise((resolve) =>
        new WebSocket(`ws://127.0.0.1:${port}/a`, { headers })
          .on('message', (name) => resolve(String(name)))
          .on('error', ({ message }) => resolve(Number(message.slice(-3)))),
      );
    return { connect, warnings: () => logs.filter(({ level, mechanism }) => level === 'warn' && mechanism === 'app') };
  }

  test('has no user, and draws one warning', async () => {
    const { connect, warnings } = await serveSockets(policyWith());
    expect([await connect(ANN), await connect(ANN)]).toEqual([401, 401]);
    expect(warnings()).toMatchObject([{ reason: expect.stringContaining('WebSocket upgrade') }]);
  });

  test('has the user of a `middleware` filter, and is checked for CSRF', async () => {
    const filters = { login: { type: 'middleware', use: logIn } };
    const { connect, warnings } = await serveSockets(policyWith({}, { filters: 'login' }, { filters }));
    const answers = [await connect(ANN), await connect({}), await connect({ ...ANN, origin: 'https://other.example' })];
    expect(answers).toEqual(['7', 401, 403]);
    expect(warnings()).toEqual([]);
  });
});

test('a token in a cookie is read again if the application has removed it before a rewrite', async () => {
  const secret = 'a-secret-of-at-least-thirty-two-characters';
  const sso = { type: 'jwt', issuer: 'https://id.example.com', audience: 'shop', secret, from: { cookie: 'token' } };
  const token = await new SignJWT({ sub: 'ann', iss: sso.issuer, aud: 'shop' })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h')
    .sign(Buffer.from(secret));
  const gate = await createGate({ mechanisms: { sso }, chains: { authenticate: 'sso', rules: LOGIN } });
  onTestFinished(() => gate.close());
  const handle = protectFetch(gate, (request) => {
    if (request.url.endsWith('/home')) return new Response();
    if (request.url.endsWith('/logout')) request.headers.delete('cookie');
    return handle(rewrite(request, '/home'));
  });
  const statusOf = async (path) =>
    (await handle(new Request(`http://shop.example${path}`, { headers: { cookie: `token=${token}` } }))).status;
  expect([await statusOf('/old'), await statusOf('/logout')]).toEqual([200, 401]);
});
