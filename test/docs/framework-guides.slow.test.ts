import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { docExample, folderWith, ROOT } from '../support/files.js';
import { bearer, freePort, send } from '../support/http.js';
import { runCli, startNode } from '../support/processes.js';
import { startIssuer } from '../support/tokens.js';
import { PAGE, visitorOf } from '../support/visitor.js';

const example = (path) => readFileSync(join(ROOT, 'examples', path), 'utf8');

function project(files) {
  const cwd = folderWith({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/gatechain'));
  for (const name of ['express', 'express-session', 'passport', 'passport-local', 'fastify', 'koa', 'hono', '@hono'])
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
      await vi.waitFor(() => expect(output.stderr).toContain(last), 20_000);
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
