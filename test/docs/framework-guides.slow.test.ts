import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import jwt from 'jsonwebtoken';
import { describe, expect, test, vi } from 'vitest';
import { docExample, folderWith, ROOT } from '../support/files.js';
import { bearer, freePort, send } from '../support/http.js';
import { runCli, startNode } from '../support/processes.js';
import { startIssuer } from '../support/tokens.js';
import { PAGE, visitorOf } from '../support/visitor.js';

const example = (path) => readFileSync(join(ROOT, 'examples', path), 'utf8');

function project(files, express = 'express') {
  const cwd = folderWith({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/gatechain'));
  symlinkSync(join(ROOT, 'node_modules', express), join(cwd, 'node_modules/express'));
  const forLogin = ['express-session', 'passport', 'passport-local', 'passport-jwt', 'jsonwebtoken'];
  for (const name of [...forLogin, 'fastify', 'koa', 'hono', '@hono'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  return cwd;
}

async function start(cwd, env = {}) {
  const port = await freePort();
  const { output } = startNode(['app.js'], { cwd, env: { PORT: String(port), ...env } });
  await vi.waitFor(() => send(port, 'GET /login'), 20_000);
  return { port, output };
}

test.each(['express', 'fastify', 'koa', 'hono', 'node'])(
  'the program for %s accepts the key that init prints',
  async (name) => {
    const cwd = project({ 'app.js': docExample(`${name}-app`) });
    const [, key] = /X-API-Key: ([^']+)/.exec((await runCli(['init'], { cwd })).stdout);
    const { port } = await start(cwd);
    expect((await send(port, 'GET /me')).status).toBe(401);
    expect((await send(port, 'GET /me', { 'x-api-key': key })).json.anonymous).toBe(false);
  },
);

test('the program for Nest is the example that examples.slow.test.ts runs', () => {
  expect(docExample('nest-app')).toBe(example('hosts/nest.ts'));
});

test('a route that declares nothing is closed', async () => {
  const issuer = await startIssuer();
  const cwd = project({ 'app.js': docExample('route-access-app'), 'gatechain.yaml': docExample('route-access') });
  const { port } = await start(cwd, { ISSUER: issuer.url });
  const admin = bearer(await issuer.token({ roles: ['ADMIN'] }));
  expect((await send(port, 'GET /admin', admin)).text).toBe('Hello');
  expect((await send(port, 'GET /forgotten', admin)).status).toBe(403);
});

test('an application with Passport goes from report mode to enforcement', async () => {
  const files = ['app.js', 'pages.js', 'users.js'].map((name) => [name, example(`starters/passport/${name}`)]);
  const cwd = project(Object.fromEntries(files));
  async function deploy(policy) {
    writeFileSync(join(cwd, 'gatechain.yaml'), policy);
    const { port, output } = await start(cwd, { SESSION_SECRET: 'a', DEMO_PASSWORD: 'wonder' });
    const [ann, bob] = [visitorOf(port), visitorOf(port)];
    await Promise.all([ann.logIn('ann'), bob.logIn('bob')]);
    const answers = [
      await send(port, 'GET /'),
      await ann.call('GET /account'),
      await bob.call('GET /account'),
      await ann.call('GET /admin'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
    const report = async (last) => {
      await vi.waitFor(() => expect(output.stderr).toMatch(new RegExp(`"answered".*${last}`)), 20_000);
      return (await runCli(['report', '-'], { cwd, input: output.stderr })).stdout;
    };
    return { port, ann, bob, report };
  }

  const first = await deploy(docExample('passport-report'));
  expect(await first.report('/admin')).toContain(docExample('passport-report-output'));

  const second = await deploy(docExample('passport-rules'));
  expect((await second.bob.call('GET /admin')).status).toBe(200);
  expect(await second.report('/admin')).toMatch(/^forbidden .*\n1 request would have been refused/s);

  const { port, ann, bob } = await deploy(docExample('passport-rules').replace('mode: report\n', ''));
  expect((await send(port, 'GET /account', PAGE)).headers.location).toBe('/login?next=/account');
  expect((await bob.call('GET /admin')).status).toBe(403);
  expect((await ann.call('POST /notes', { origin: 'https://other.example' })).json.code).toBe('csrf');
});

describe('a CommonJS application with Express 4, whose tokens have no issuer and a short secret', () => {
  const BEFORE_GATE = `const express = require('express');
    const passport = require('passport');
    const { Strategy, ExtractJwt } = require('passport-jwt');
    const options = { jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: process.env.JWT_SECRET };
    passport.use(new Strategy(options, ({ sub }, done) => done(null, { id: sub })));
    const app = express().use(express.json());
    app.get('/ready', (req, res) => res.end());
    app.use(require('express-session')({ secret: 'a', resave: false, saveUninitialized: false }), passport.session());
    const routes = express.Router();
    routes.post(['/logout', '/webhooks/pay', '/api/token'], (req, res) => res.json(req.body));
    routes.get(['/healthz', '/account'], (req, res) => res.end());
    routes.use('/api', passport.authenticate('jwt', { session: false }), (req, res) => res.json(req.user));
    routes.use((req, res) => res.sendStatus(404));
  `;
  const FOREIGN = { origin: 'https://other.example' };
  const token = bearer(jwt.sign({ sub: 2 }, 'short'));
  const withApiChain = docExample('passport-rules').replace('chains:\n', `$&${docExample('passport-api-chain')}`);
  const enforced = withApiChain.replace('mode: report\n', '');

  function deploy(policy, main = docExample('passport-commonjs')) {
    const files = {
      'package.json': '{}',
      'app.js': BEFORE_GATE + main,
      'gatechain.yaml': policy,
      'tokens.cjs': docExample('passport-token-module'),
    };
    return start(project(files, 'express4'), { JWT_SECRET: 'short' });
  }

  test.each([
    ['left to Passport in report mode', withApiChain, undefined],
    ['left to Passport', enforced, undefined],
    ['checked by a custom mechanism', docExample('passport-token-policy'), 'invalid_credentials'],
  ])('keeps its tokens when they are %s', async (_name, policy, code) => {
    const { port, output } = await deploy(policy);
    for (const method of ['GET', 'POST', 'DELETE'])
      expect((await send(port, `${method} /api/orders`, { ...token, ...FOREIGN })).json).toEqual({ id: 2 });
    expect((await send(port, 'POST /api/token')).status).toBe(200);
    const forged = await send(port, 'GET /api/orders', bearer(jwt.sign({ sub: 2 }, 'other')));
    expect([forged.status, forged.json?.code]).toEqual([401, code]);
    expect(output.stderr).not.toMatch(/would refuse"|before the gate|GatechainWarning/);
  });

  test('keeps its webhook, health checks and logout open, and sends a missing page to the login', async () => {
    const { port } = await deploy(enforced);
    for (const line of ['GET /ready', 'GET /healthz', 'POST /logout'])
      expect((await send(port, line)).status).toBe(200);
    const headers = { ...FOREIGN, 'content-type': 'application/json' };
    expect((await send(port, 'POST /webhooks/pay', headers, '{"a":1}')).json).toEqual({ a: 1 });
    expect((await send(port, 'GET /account')).status).toBe(401);
    expect((await send(port, 'GET /missing', PAGE)).headers.location).toBe('/login?next=/missing');
  });

  test('is warned if it mounts the gate in a .then callback', async () => {
    const main = docExample('passport-commonjs').replace(
      /app.use\(protect.*/,
      "loadPolicy('gatechain.yaml').then(createGate).then((gate) => app.use(protect(gate)));",
    );
    const { port, output } = await deploy(enforced, main);
    await vi.waitFor(async () => {
      expect((await send(port, 'GET /account')).status).toBe(200);
      expect(output.stderr).toContain('The gate guards no route');
    }, 20_000);
  });
});
