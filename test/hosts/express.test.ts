import compression from 'compression';
import { protect } from 'gatechain/express';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EXPRESS } from '../support/frameworks.js';
import { echo, openGate } from '../support/hosts.js';
import { listen, send } from '../support/http.js';

const key = { 'x-api-key': 'key-of-robot' };
const policy = {
  mechanisms: {
    keys: {
      type: 'apiKey',
      from: [{ header: 'X-API-Key' }, { query: 'key' }],
      keys: { robot: { key: key['x-api-key'] } },
    },
  },
  chains: {
    authenticate: 'keys',
    rules: [{ match: ['/api', '/api/public/**', '/users/sign-up'], access: 'permitAll' }, { access: 'authenticated' }],
  },
};

describe.each(Object.entries(EXPRESS))('%s', (_name, express) => {
  async function start(build, more = {}) {
    const opened = await openGate({ ...policy, ...more });
    const app = express();
    build(app, protect(opened.gate));
    const { port } = await listen(app);
    return { ...opened, call: (...args) => send(port, ...args) };
  }

  test.each([
    ['a prefix', (app, guard) => app.use('/api', guard, echo)],
    ['nested routers', (app, guard) => app.use('/:area', express.Router().use(express.Router().use(guard, echo)))],
    ['a sub-application', (app, guard) => app.use('/api', express().use(guard, echo))],
  ])('patterns see the full path under %s', async (_how, build) => {
    const { call } = await start(build);
    const targets = {
      '/api': 200,
      '/api?a': 200,
      '/api/': 401,
      '/api/public/a': 200,
      '/API/public/a': 401,
      '/api/a': 401,
      '/api//public/a': 400,
      'http://h/api/public/a': 200,
      'http://h/api/a': 401,
    };
    for (const [target, status] of Object.entries(targets))
      expect((await call(`GET ${target}`, { host: 'h' })).status, target).toBe(status);
    expect((await call('GET /api/public/a?key=BAD&b=1')).json).toMatchObject({
      url: '/api/public/a?b=1',
      query: { b: '1' },
    });
    expect((await call('GET /api/public/a?key=BAD')).text).not.toContain('BAD');
  });

  test('the path after an earlier rewrite is the one judged', async () => {
    const rewrite = (req, _res, next) => {
      req.url = req.url.replace('/public/old', '/private');
      next();
    };
    for (const prefix of ['/', '/api']) {
      const { call } = await start((app, guard) => app.use(prefix, rewrite, guard, echo));
      expect((await call('GET /api/public/old')).status).toBe(401);
    }
  });

  test('a request that a mounted router gives back to the application is not judged under that prefix', async () => {
    const chains = { rules: [{ match: '/admin/**', access: 'denyAll' }, { access: 'permitAll' }] };
    const back = (app, more) => (req, res) => app.handle(Object.assign(req, { url: '/admin/a' }, more), res);
    for (const prefix of ['/', '/admin']) {
      const build = (app, guard) =>
        app
          .use(prefix, guard)
          .use('/stale', back(app))
          .use('/reset', back(app, { baseUrl: '' }))
          .use(echo);
      const { call } = await start(build, { chains });
      expect([(await call('GET /stale/a')).status, (await call('GET /reset/a')).status]).toEqual([500, 403]);
    }
  });

  test('middleware after the rule sees no bad credential in the query', async () => {
    const filters = {
      own: { type: 'middleware', phase: 'after', use: (req, res) => res.json([req.originalUrl, req.query]) },
    };
    const { call } = await start((app, guard) => app.use(guard), {
      filters,
      chains: { ...policy.chains, filters: 'own' },
    });
    expect((await call('GET /api?key=BAD&a=1')).json).toEqual(['/api?a=1', { a: '1' }]);
  });

  test('no spelling reaches a guarded handler through an open rule', async () => {
    const { call } = await start((app, guard) => {
      app.use(guard);
      app.get('/users/sign-up', (_req, res) => res.send('open'));
      app.get('/users/:id', (_req, res) => res.send('guarded'));
    });
    expect((await call('GET /users/sign%2Dup', key)).text).toBe('guarded');
    expect((await call('GET /users/sign%2Dup')).status).toBe(401);
    expect((await call('GET /users/sign-up')).text).toBe('open');
  });

  test('an absolute-form target cannot steer a mounted router elsewhere', async () => {
    const chains = { rules: [{ match: ['/api/*/public/**', '/v1.x/**'], access: 'permitAll' }, { access: 'denyAll' }] };
    const admin = express.Router().get('/admin/users', (_req, res) => res.send('guarded'));
    const { call } = await start((app, guard) => app.use(guard).use('/api/:version', admin).use(/^\/v1/, admin), {
      chains,
    });
    for (const target of [
      "http://h/api/v'''''/public/xx/admin/users",
      'http://h/api/v{{{{{/public/xx/admin/users',
      'http://h/v1.x/admin/users',
    ]) {
      expect((await call(`GET ${target}`, { host: 'h' })).text, target).not.toBe('guarded');
    }
  });

  test('a gate that is mounted twice decides once', async () => {
    const { call, gate } = await start((app, guard) => app.use(guard).use('/api', guard, echo));
    const listener = vi.fn();
    gate.on('decision', listener);
    expect((await call('GET /api/a?key=key-of-robot')).json.user).toBe('robot');
    expect(listener).toHaveBeenCalledTimes(1);
  });

  test("the application's parser, 404 and error handler keep working", async () => {
    const { call } = await start((app, guard) => {
      app.use(guard, express.json());
      app.post('/echo', (req, res) => res.json(req.body));
      app.use((_error, _req, res, _next) => res.status(418).end());
    });
    const json = { 'content-type': 'application/json' };
    expect((await call('POST /echo', { ...key, ...json }, '{"a":1}')).json).toEqual({ a: 1 });
    expect((await call('POST /echo', { ...key, ...json }, '{')).status).toBe(418);
    expect((await call('POST /echo', json, '{')).status).toBe(401);
    expect((await call('GET /nothing', key)).status).toBe(404);
  });

  test('a paths setting that the router contradicts refuses every request, and says why', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const status = async (paths, build) => (await (await start(build, { paths })).call('GET /api')).status;
    const plain = (app, guard) => app.use(guard, echo);
    const sensitive = (app, guard) => plain(app.enable('case sensitive routing'), guard);

    expect(await status({ case: 'insensitive', trailingSlash: 'ignored' }, plain)).toBe(200);
    expect(await status({ case: 'sensitive' }, sensitive)).toBe(200);
    expect(warn).not.toHaveBeenCalled();
    expect(await status({ case: 'sensitive' }, plain)).toBe(500);
    expect(warn.mock.calls[0][0]).toMatch(/paths\.case: sensitive.*case sensitive routing/);
    expect(await status({ trailingSlash: 'significant' }, plain)).toBe(500);
    expect(await status({ case: 'sensitive' }, (app, guard) => sensitive(app, guard).all(/.*/, express.Router()))).toBe(
      500,
    );
    expect(await status({ case: 'sensitive' }, (app, guard) => sensitive(app, guard).use(express.Router()))).toBe(500);
  });
});

test('a gate that was not awaited is named as the mistake', () => {
  expect(() => protect(Promise.resolve())).toThrow(/await createGate/);
});

test('headers that are given to writeHead get through middleware that was mounted before the gate', async () => {
  const { gate } = await openGate({ chains: { rules: { access: 'permitAll' } } });
  const app = EXPRESS.express5().disable('x-powered-by').use(compression(), protect(gate));
  const { port } = await listen(app.use((_req, res) => res.writeHead(302, { location: '/a' }).end()));
  expect((await send(port, 'GET /')).headers).toMatchObject({ location: '/a', 'x-frame-options': 'DENY' });
});

test.each(Object.keys(EXPRESS))('in %s, the gate keeps the properties that it defines anew', async (version) => {
  const { gate } = await openGate({ chains: { rules: { access: 'permitAll' } } });
  const seen = [];
  const record = (req, res, next) => {
    seen.push([Object.getOwnPropertyDescriptor(req, 'url'), Object.getOwnPropertyDescriptor(res, 'sendDate')]);
    next();
  };
  const app = EXPRESS[version]().use(record, protect(gate), record, (_req, res) => res.end());
  const { headers } = await send((await listen(app)).port, 'GET /a?b');
  expect(seen[0]).toMatchObject([{ value: '/a?b', writable: true }, { value: true }]);
  expect(seen[1]).toEqual(seen[0]);
  expect(headers).toHaveProperty('date');
});
