import { createServer } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Body, Controller, Get, Post } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import compression from 'compression';
import Fastify from 'fastify';
import { createGate } from 'gatechain';
import { Secured } from 'gatechain/context';
import * as forExpress from 'gatechain/express';
import * as forFastify from 'gatechain/fastify';
import { Allow, CurrentPrincipal } from 'gatechain/nest';
import { cors } from 'hono/cors';
import { requestId } from 'hono/request-id';
import { validator } from 'hono/validator';
import { describe, expect, test } from 'vitest';
import { admin, ann, withRules } from '../support/callers.js';
import { decorate, EXPRESS, fastifyServer, fetchServer, HONO, NEST, nestServer } from '../support/frameworks.js';
import { openGate, serve } from '../support/hosts.js';
import { listen, send } from '../support/http.js';

const ADMIN = { role: 'ADMIN' };
const OWN = { when: 'params.name == principal.name' };
const OWNER = { when: 'body.owner == principal.name' };
const JSON_TYPE = { 'content-type': 'application/json' };

// The same application in each framework. `ran` notes that a handler has run, and gives its answer.
const inExpress = (express) => (gate, ran) => {
  const { protect, allow } = forExpress;
  const handler = (req, res) => res.send(ran(req.principal));
  const validate = (req, res, next) => (req.body?.owner ? next() : res.status(400).end());
  const app = express().use(protect(gate));
  app.use('/plain', (req, res) => res.set('x-secret', 'SECRET').send(`SECRET ${ran(req.principal)}`));
  app.get('/open', allow('permitAll'), handler);
  app.get('/admin', allow(ADMIN), handler);
  app.get('/forgotten', handler);
  app.get('/users/:name', allow(OWN), handler);
  app.get('/broken', allow('permitAll'), () => JSON.parse('{'));
  app.post('/notes', allow(ADMIN), express.json(), validate, allow(OWNER), handler);
  const inner = express.Router().get('/admin', allow(ADMIN), handler).get('/forgotten', handler);
  app.use('/nested', express().use(express.Router().use(inner)));
  app.use((_error, _req, res, _next) => res.status(418).end());
  return createServer(app);
};

async function inFastify(gate, ran) {
  const { protect, allow } = forFastify;
  const handler = async (request) => ran(request.principal);
  const app = Fastify().setErrorHandler((error, _request, reply) => reply.code(error.validation ? 400 : 418).send());
  // Before the gate is registered.
  await app.register(
    async (outer) =>
      outer.register(async (inner) =>
        inner.get('/admin', { config: { access: ADMIN } }, handler).get('/forgotten', handler),
      ),
    { prefix: '/nested' },
  );
  await app.register(protect(gate));
  app.addHook('onRequest', async (request, reply) => {
    if (request.url === '/plain') return reply.header('x-secret', 'SECRET').send(`SECRET ${ran(request.principal)}`);
  });
  app.get('/open', { config: { access: 'permitAll' } }, handler);
  app.get('/admin', { config: { access: ADMIN } }, handler);
  app.get('/forgotten', handler);
  app.get('/users/:name', { config: { access: OWN } }, handler);
  app.get('/broken', { config: { access: 'permitAll' } }, () => JSON.parse('{'));
  const schema = { body: { type: 'object', required: ['owner'] } };
  app.post('/notes', { config: { access: ADMIN }, schema, preHandler: allow(OWNER) }, handler);
  return fastifyServer(app);
}

const inHono =
  ({ Hono, protect, allow }) =>
  (gate, ran) => {
    const handler = (c) => c.text(ran(c.get('principal')));
    const validate = validator('json', (body, c) => (body.owner ? body : c.text('', 400)));
    const app = new Hono().use(protect(gate)).onError((_error, c) => c.text('', 418));
    app.use((_c, next) => next());
    app.use('/plain', async (c, _next) => {
      c.header('x-secret', 'SECRET');
      return c.text(`SECRET ${ran(c.get('principal'))}`);
    });
    app.get('/open', allow('permitAll'), handler);
    app.get('/admin', allow(ADMIN), handler);
    app.get('/forgotten', handler);
    app.get('/users/:name', allow(OWN), handler);
    app.get('/broken', allow('permitAll'), () => JSON.parse('{'));
    app.post('/notes', allow(ADMIN), validate, allow(OWNER), handler);
    const inner = new Hono().onError((_error, c) => c.text('', 200));
    inner.get('/admin', allow(ADMIN), handler).all('/forgotten', handler);
    return fetchServer(app.route('/nested', new Hono().route('/', inner)).fetch);
  };

const inNest = (host) => (gate, ran) => {
  class Base {
    forgotten(principal) {
      return ran(principal);
    }
    admin(principal) {
      return ran(principal);
    }
  }
  const route = (...decorators) => [decorators, [CurrentPrincipal()]];
  decorate(Base, [], { forgotten: route(Get('forgotten')), admin: route(Allow(ADMIN), Get('admin')) });
  class Main extends Base {
    open(principal) {
      return ran(principal);
    }
    user(principal) {
      return ran(principal);
    }
    broken() {
      JSON.parse('{');
    }
    note(principal) {
      return ran(principal);
    }
  }
  const validate = { transform: (body) => body.owner ?? Promise.reject({ statusCode: 400, message: 'no owner' }) };
  const hasOwner = { when: '!has(body.owner) || body.owner == principal.name' };
  decorate(Main, [Controller()], {
    // Another decorator replaces the function.
    open: route(Secured('permitAll'), Get('open'), Allow('permitAll')),
    user: route(Get('users/:name'), Allow(OWN)),
    broken: route(Get('broken'), Allow('permitAll')),
    note: [
      [Post('notes'), Allow(ADMIN), Allow(hasOwner)],
      [CurrentPrincipal(), Body(validate)],
    ],
  });
  const nested = decorate(class extends Base {}, [Controller('nested')]);
  const setUp = (app) => {
    app.use('/plain', (req, res) => res.setHeader('x-secret', 'SECRET').end(`SECRET ${ran(req.principal)}`));
    app.useGlobalFilters({
      catch: (error, context) =>
        app.getHttpAdapter().reply(context.switchToHttp().getResponse(), '', error.status ?? error.statusCode ?? 418),
    });
  };
  return nestServer(host, gate, [Main, nested], { setUp });
};

const APPLICATIONS = {
  express4: inExpress(EXPRESS.express4),
  express5: inExpress(EXPRESS.express5),
  fastify: inFastify,
  hono4: inHono(HONO.hono4),
  hono5: inHono(HONO.hono5),
  ...Object.fromEntries(Object.keys(NEST).map((host) => [host, inNest(host)])),
};

async function start(build, rules = { access: 'route' }, chain = {}, more = {}) {
  const opened = await openGate(withRules(rules, chain, more));
  const runs = [];
  const ran = (principal) => runs[runs.push(principal.name ?? 'anonymous') - 1];
  const { port } = await listen(await build(opened.gate, ran));
  const call = (...args) => send(port, ...args);
  return { ...opened, runs, call, status: async (...args) => (await call(...args)).status };
}

describe.each(Object.entries(APPLICATIONS))('access on routes in %s', (_host, build) => {
  test('a route that declares nothing is closed to everyone, and its handler never runs', async () => {
    const { call, runs, logs } = await start(build);
    for (const path of ['/forgotten', '/nested/forgotten']) {
      for (const caller of [{}, admin]) expect((await call(`GET ${path}`, caller)).json.code, path).toBe('forbidden');
      expect((await call(`HEAD ${path}`, admin)).status).toBe(403);
    }
    expect(runs).toEqual([]);
    expect(logs.at(-1).reason).toMatch(/the route declares no access/);
  });

  test('in report mode, a route that declares nothing is reported once, and a declared access still holds', async () => {
    const { status, logs } = await start(build, undefined, { mode: 'report' });
    expect([await status('GET /forgotten'), await status('GET /admin', admin)]).toEqual([200, 200]);
    expect(await status('GET /admin', ann)).toBe(403);
    expect(logs.flatMap(({ msg, path }) => (path ? `${msg} ${path}` : []))).toEqual([
      'would refuse /forgotten',
      'refused /admin',
    ]);
  });

  test('a declared access answers as a rule would', async () => {
    const { call, status, runs } = await start(build, undefined, { cors: { origins: 'https://app.example' } });
    for (const path of ['/admin', '/nested/admin']) {
      expect(await call(`GET ${path}`, { origin: 'https://app.example' })).toMatchObject({
        status: 401,
        json: { code: 'unauthenticated' },
        headers: {
          'www-authenticate': expect.stringContaining('Bearer'),
          'content-type': 'application/problem+json',
          'access-control-allow-origin': 'https://app.example',
          vary: 'Origin',
        },
      });
      expect((await call(`GET ${path}`, { authorization: 'Bearer stale' })).json.code).toBe('invalid_credentials');
      expect([await status(`GET ${path}`, ann), await status(`HEAD ${path}`, ann)]).toEqual([403, 403]);
      expect((await call(`GET ${path}`, admin)).text).toBe('root');
    }
    expect((await call('GET /open', { authorization: 'Bearer stale' })).text).toBe('anonymous');
    expect([await status('GET /users/ann'), await status('GET /users/bob', ann)]).toEqual([401, 403]);
    expect(await status('GET /users/ann', ann)).toBe(200);
    expect(runs).toEqual(['root', 'root', 'anonymous', 'ann']);
  });

  test('middleware runs, but cannot send a success', async () => {
    const { call, runs } = await start(build);
    const answer = await call('GET /plain', admin);
    expect([answer.status, answer.json.code, runs]).toEqual([403, 'forbidden', ['root']]);
    expect(JSON.stringify(answer)).not.toContain('SECRET');
  });

  test("the framework's 404 and error handling keep working", async () => {
    const { status } = await start(build);
    expect([await status('GET /nothing'), await status('GET /broken')]).toEqual([404, 418]);
  });

  test('the wrong role is refused before the body is validated, and a guard sees the parsed body', async () => {
    const { status, runs } = await start(build);
    const post = (caller, body) => status('POST /notes', { ...caller, ...JSON_TYPE }, JSON.stringify(body));
    expect([await post(ann, {}), await post(admin, {}), await post(admin, { owner: 'ann' })]).toEqual([403, 400, 403]);
    expect(await post(admin, { owner: 'root' })).toBeLessThan(300);
    expect(runs).toEqual(['root']);
  });

  test("under another rule, that rule comes before the parser, and a route's own access still holds", async () => {
    const { status } = await start(build, { access: 'authenticated' });
    expect(await status('POST /notes', JSON_TYPE, '{')).toBe(401);
    expect([await status('GET /forgotten', ann), await status('GET /admin', ann), await status('GET /open')]).toEqual([
      200, 403, 401,
    ]);
  });

  test("the log filter reports the route's refusal, once", async () => {
    const { call, logs } = await start(build, undefined, { filters: 'log' }, { filters: { log: { type: 'log' } } });
    await call('GET /admin', ann);
    await expect
      .poll(() => logs.filter(({ msg }) => msg === 'request'))
      .toMatchObject([{ outcome: 'deny', status: 403, user: 'ann' }]);
  });
});

describe.each(Object.entries(EXPRESS))('routes in %s', (_name, express) => {
  const { protect, allow } = forExpress;
  const startWith = (setUp) =>
    start((gate, ran) => {
      const app = express();
      setUp(app, protect(gate), (req, res) => res.send(ran(req.principal)));
      return createServer(app);
    });

  test('a route that is added later, reached by next(), or declared too late is closed', async () => {
    let addRoute: () => void;
    const { status, runs } = await startWith((app, guard, handler) => {
      app.use(guard, allow('permitAll'));
      app.get('/through', allow('permitAll'), (_req, _res, next) => next()).get('/through', handler);
      app.get('/second', (req, res, next) => handler(req, { ...res, send: () => next() }), allow('permitAll'), handler);
      app.route('/mixed').get(allow('permitAll'), handler).post(handler);
      addRoute = () => app.get('/later', handler);
    });
    expect([await status('GET /later'), await status('GET /mixed')]).toEqual([404, 200]);
    addRoute();
    for (const line of ['GET /later', 'GET /through', 'GET /second', 'POST /mixed'])
      expect(await status(line, admin), line).toBe(403);
    expect(runs).toEqual(['anonymous']);
  });

  test('the gate may stand in the route itself', async () => {
    const { status, runs } = await startWith((app, guard, handler) =>
      app.get('/a', guard, handler).get('/b', guard, allow(ADMIN), handler),
    );
    expect([await status('GET /a', admin), await status('GET /b', admin), runs]).toEqual([403, 200, ['root']]);
  });

  test('static files stay in, compressed or not, unless their middleware is given an access', async () => {
    const files = express.static(import.meta.dirname);
    const { call, status } = await startWith((app, guard) =>
      app
        .use(guard)
        .use('/a', files)
        .use('/b', compression({ threshold: 0 }), express.static('docs'))
        .use('/c', allow(ADMIN), files),
    );
    for (const path of ['/a/routes.test.ts', '/b/tutorial.md']) {
      const { json, headers } = await call(`GET ${path}`, { ...admin, 'accept-encoding': 'gzip' });
      expect([json.code, headers.etag, headers['content-encoding']]).toEqual(['forbidden', undefined, undefined]);
    }
    expect([await status('GET /c/routes.test.ts', admin), await status('GET /c/routes.test.ts', ann)]).toEqual([
      200, 403,
    ]);
  });

  test('allow without a gate lets nobody in', async () => {
    const { call, runs } = await startWith((app, _guard, handler) =>
      app.set('env', 'test').get('/a', allow('permitAll'), handler),
    );
    expect([(await call('GET /a')).text, runs]).toEqual([expect.stringContaining('Mount protect(gate) before it'), []]);
  });
});

test.each(Object.keys(NEST))("in %s, a controller's access covers the handlers that it inherits", async (host) => {
  class Base {
    list() {}
    remove() {}
    redefined() {}
  }
  decorate(Base, [], {
    list: [[Get('list')]],
    remove: [[Get('remove'), Allow(ADMIN)]],
    redefined: [[Allow('permitAll')]],
  });
  class Members extends Base {
    open() {}
  }
  class Others extends Base {
    redefined() {}
  }
  decorate(Members, [Controller('members'), Allow('authenticated')], { open: [[Get('open'), Allow('permitAll')]] });
  decorate(Others, [Controller('others')], { redefined: [[Get('redefined')]] });
  const { status } = await start((gate) => nestServer(host, gate, [Members, Others]));
  const statuses = async (path) => [await status(`GET ${path}`), await status(`GET ${path}`, ann)];
  expect(await statuses('/members/list')).toEqual([401, 200]);
  expect(await statuses('/members/remove')).toEqual([401, 403]);
  expect(await statuses('/members/open')).toEqual([200, 200]);
  expect(await statuses('/others/list')).toEqual([403, 403]);
  expect(await statuses('/others/redefined')).toEqual([403, 403]);
});

test.each(['gateway', 'node', 'koa', 'fetch'])('%s cannot keep routes closed, and says so at start', async (host) => {
  await expect(serve(host, withRules({ access: 'route' }))).rejects.toMatchObject({
    findings: [{ code: 'unsupported', key: 'chains[0].rules[0].access' }],
  });
});

test('without a host, a rule that leaves it to the route refuses, and explain says that it depends', async () => {
  const { decide, gate } = await openGate(withRules({ access: 'route' }));
  expect((await decide('GET /a', admin)).code).toBe('forbidden');
  expect(gate.explain({ method: 'GET', url: '/a' }).outcome).toBe('depends');
});

test('a mistake in a declared access stops the start', async () => {
  expect(() => forExpress.allow('permitall')).toThrow(/Did you mean "permitAll"/);
  expect(() => forExpress.allow('route')).toThrow(/whole access of a rule/);
  expect(() => forExpress.allow()).toThrow(/missing/);
  expect(() => Allow({ role: ['A', 'B'] })).toThrow(/any or all/);
  await expect(createGate(withRules({ access: { not: 'route' } }))).rejects.toThrow(/whole access of a rule/);
  const app = Fastify();
  await app.register(forFastify.protect((await openGate(withRules({ access: 'route' }))).gate));
  expect(() => app.get('/', { config: { access: OWNER } }, () => '')).toThrow(/`body` is not known here/);
});

test.each(Object.keys(NEST))('in %s, @Allow holds for a handler that is bound, wrapped or overridden', async (host) => {
  const controller = (path, prepare) => {
    class One {
      constructor() {
        prepare(this);
      }
      get() {}
    }
    return decorate(One, [Controller(path), Allow('permitAll')], { get: [[Get(), Allow(ADMIN)]] });
  };
  const bound = controller('bound', (self) => Object.assign(self, { get: self.get.bind(self) }));
  const wrapped = controller('wrapped', (self) => Reflect.set(self, 'get', () => {}));
  class Heir extends controller('base', () => {}) {
    get() {}
  }
  decorate(Heir, [Controller('heir')], { get: [[Get()]] });
  const { status } = await start((gate) => nestServer(host, gate, [bound, wrapped, Heir]), { access: 'authenticated' });
  const statuses = (caller) =>
    Promise.all(['/bound', '/wrapped', '/heir'].map((path) => status(`GET ${path}`, caller)));
  expect([await statuses(ann), await statuses(admin)]).toEqual([
    [403, 500, 403],
    [200, 500, 200],
  ]);
});

test('@Allow lets nobody in where no gate has seen the request', async () => {
  class One {
    get() {}
  }
  const controllers = [decorate(One, [Controller()], { get: [[Get(), Allow('permitAll')]] })];
  const app = await (await Test.createTestingModule({ controllers }).compile()).createNestApplication().init();
  expect((await send((await listen(app.getHttpServer())).port, 'GET /')).status).toBe(403);
});

test.each(Object.entries(HONO))(
  "in %s, routes work beside Hono's own middleware",
  async (_name, { Hono, protect, allow, rewrite }) => {
    const { call, status } = await start((gate) => {
      const app = new Hono().use(requestId(), cors(), protect(gate));
      // As bodyLimit does.
      app.use((c, next) => Object.assign(c.req, { raw: c.req.raw.clone() }) && next());
      app.use('/old', (c, _next) => app.fetch(rewrite(c, '/admin'), c.env));
      app.use('/raw', async (c, _next) => c.env.outgoing.end('SECRET') && RESPONSE_ALREADY_SENT);
      return fetchServer(app.post('/admin', allow(ADMIN), async (c) => c.text(await c.req.text())).fetch);
    });
    expect(await call('POST /admin', ann)).toMatchObject({
      status: 403,
      headers: { 'x-request-id': expect.any(String) },
    });
    expect(await call('POST /old', { ...admin, 'transfer-encoding': 'chunked' }, 'body')).toMatchObject({
      status: 200,
      text: 'body',
    });
    expect([await status('POST /old', ann), await status('GET /raw', admin)]).toEqual([403, 403]);
  },
);
