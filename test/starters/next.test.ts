import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { codeBlocks, ROOT } from '../support/files.js';
import { freePort, send } from '../support/http.js';
import { runCli, startNode } from '../support/processes.js';
import { installStarter, run } from '../support/starters.js';
import { PAGE, visitorOf, withForm } from '../support/visitor.js';

const STARTER = 'examples/starters/next';
const NEXT = 'node_modules/next/dist/bin/next';
const env = { NEXT_TELEMETRY_DISABLED: '1' };
const KEY = 'x-gatechain-request';

let cwd = '';

const read = (...path) => readFileSync(join(...path), 'utf8');
const addFiles = (project) => cpSync(join(ROOT, 'test/starters/projects', project), cwd, { recursive: true });
const dataRoute = (page) => `/_next/data/${read(cwd, '.next/BUILD_ID')}${page}.json`;

/** The id of the server action in this page. */
function actionOf(page) {
  const actions = JSON.parse(read(cwd, '.next/server/server-reference-manifest.json')).node;
  return Object.keys(actions).find((id) => `app${page}/page` in actions[id].workers);
}

/** Starts the last build, with the starter's policy or another. */
async function start(policy = undefined, host = '127.0.0.1') {
  writeFileSync(join(cwd, 'gatechain.yaml'), policy ? JSON.stringify(policy) : read(ROOT, STARTER, 'gatechain.yaml'));
  const port = await freePort();
  const args = ['--dns-result-order=ipv4first', NEXT, 'start', '--hostname', host, '--port', String(port)];
  const server = startNode(args, { cwd, env });
  await server.waitFor(/Ready/);
  return { ...server, port };
}

async function loggedIn(port, name, path = '/login') {
  const visitor = visitorOf(port);
  expect((await visitor.logIn(name, {}, path)).status).toBe(303);
  return visitor;
}

beforeAll(async () => {
  cwd = await installStarter(STARTER, env);
  addFiles('next-routes');
});

test("the manual shows the starter's files", () => {
  const page = read(ROOT, 'docs/guides/frameworks/next.md') + read(ROOT, 'docs/reference/next.md');
  expect(codeBlocks(page, 'yaml')[0]).toBe(read(ROOT, STARTER, 'gatechain.yaml'));
  const files = codeBlocks(page, 'tsx').map((code) => /^\/\/ (\S+)\n(.*)/s.exec(code));
  expect(files).toHaveLength(4);
  for (const [, name, code] of files) expect(code).toBe(read(ROOT, STARTER, name));
});

describe('built by Turbopack', () => {
  beforeAll(async () => {
    expect(await run(cwd, ['node', NEXT, 'build'], env)).not.toMatch(/warning/i);
  });

  test('a person follows a link, logs in, calls a server action and logs out', async () => {
    const { port, waitFor } = await start();
    const added = await runCli(['users', 'add', 'ann', '--role', 'ADMIN'], { cwd, input: 'wonderland-1865\n' });
    expect(added).toMatchObject({ code: 0 });
    const page = await openPage();
    const heading = (name) => page.getByRole('heading', { name }).waitFor();
    // The links are prefetched once the page's scripts have taken over.
    await Promise.all([page.waitForResponse(/account\?_rsc/), page.goto(`http://127.0.0.1:${port}/`)]);
    await heading('Hello, guest');
    await page.getByRole('link', { name: 'Admin' }).click();
    await page.getByLabel('Username').fill('ann');
    await page.getByLabel('Password').fill('wonderland-1865');
    await Promise.all([page.waitForResponse(/account\?_rsc/), page.getByRole('button').click()]);
    await heading('Administration');
    const isAction = (response) => 'next-action' in response.request().headers();
    await Promise.all([page.waitForResponse(isAction), page.getByRole('button', { name: 'Publish' }).click()]);
    await waitFor(/Published by ann/);
    // Next.js has fetched this page from its own server, without the session cookie.
    await heading('Hello, ann');
    await page.getByRole('link', { name: 'Account' }).click();
    await heading('Account of ann');
    await page.getByRole('button', { name: 'Log out' }).click();
    await page.getByLabel('Username').waitFor();
    expect((await page.request.get(`http://127.0.0.1:${port}/api/me`)).status()).toBe(401);
  });

  test("every form of a page's address meets the page's rule", async () => {
    const { port } = await start(withForm({}, {}, { ignore: '/_next/**' }));
    const [ann, bob] = [await loggedIn(port, 'ann'), await loggedIn(port, 'bob')];
    for (const [target, headers, text] of [
      ['/admin', {}, 'Administration'],
      ['/admin?_rsc', { rsc: '1' }, 'Administration'],
      ['/admin/report', {}, 'Report for ann'],
      [dataRoute('/admin/report'), {}, 'Report for ann'],
      ['/admin/minutes.txt', {}, 'Minutes'],
    ]) {
      expect((await send(port, `GET ${target}`, headers)).status, target).toBe(401);
      expect((await bob.call(`GET ${target}`, headers)).status, target).toBe(403);
      const { text: body, headers: sent } = await ann.call(`GET ${target}`, headers);
      expect([body, sent['cache-control']], target).toEqual([expect.stringContaining(text), 'no-store']);
    }
    const prefetch = { rsc: '1', 'next-router-prefetch': '1', 'next-router-segment-prefetch': '/_tree' };
    expect((await bob.call('GET /admin', prefetch)).status).toBe(403);
    expect((await bob.call('GET /admin.rsc')).status).toBe(403);
    expect((await bob.call('GET /_next/image?url=/admin/a.png&w=64&q=75')).status).toBe(403);
    expect((await send(port, 'GET /admin?a=1', PAGE)).headers.location).toBe('/login?next=/admin%3Fa%3D1');
    expect((await send(port, 'GET /admin', { host: 'a b' })).status).toBe(400);
  });

  test("the application gets the body, and neither the gate's cookies nor a bad credential", async () => {
    const policy = withForm({}, { authenticate: ['web', 'keys'], filters: 'log' }, { ignore: '/echo/ignored' });
    policy.mechanisms.keys = { type: 'apiKey', keys: { job: { key: 'key-of-the-nightly-job' } } };
    const { port, output } = await start({ ...policy, filters: { log: { type: 'log' } } });
    const ann = await loggedIn(port, 'ann');
    ann.jar.set('theme', 'dark');
    const { json, headers } = await ann.call('POST /echo/a', { 'x-api-key': 'wrong' }, 'Hello');
    expect(json).toMatchObject({ user: 'ann', body: 'Hello', headers: { cookie: 'theme=dark' } });
    expect(json.headers).not.toHaveProperty('x-api-key');
    expect(Object.keys(headers).filter((name) => /middleware|gatechain/.test(name))).toEqual([]);
    expect((await ann.call('GET /echo/ignored')).json).toMatchObject({ user: null, headers: { cookie: 'theme=dark' } });
    expect((await ann.call('POST /echo/a', { origin: 'https://other.example' })).json.code).toBe('csrf');
    // The key of a request that has been answered, and a principal in its place.
    for (const key of [json.headers[KEY], '{"anonymous":false,"name":"ann"}']) {
      expect((await send(port, 'GET /echo/a', { [KEY]: key })).status).toBe(401);
      expect((await send(port, 'GET /echo/ignored', { [KEY]: key })).json.user).toBeNull();
    }
    await ann.call('GET /missing');
    await vi.waitFor(() => expect(output.stderr).toMatch(/"status":404.*"\/missing"/));
  });

  test('a server action that is posted to an open page gets the true caller', async () => {
    const rules = [{ match: '/', access: 'permitAll' }, { access: 'authenticated' }];
    const chains = { match: { host: 'shop.example' }, authenticate: 'web', rules };
    const { port, output, waitFor } = await start({ ...withForm(), chains });
    const id = actionOf('/admin');
    const post = async (name) => {
      const visitor = visitorOf(port, { host: 'shop.example', origin: 'http://shop.example' });
      await visitor.logIn(name);
      return visitor.call('POST /', { 'next-action': id, 'content-type': 'text/plain' }, '[]');
    };
    await post('bob');
    await vi.waitFor(() => expect(output.stderr).toContain('Only an administrator'));
    await post('ann');
    await waitFor(/Published by ann/);
  });

  test('no URL that Next.js reads in another way than its proxy gets past a rule', async () => {
    const rules = [
      { match: { path: '/echo/a', query: { do: 'erase' } }, access: 'denyAll' },
      { match: ['/teams/red/**', '/echo/a'], access: 'permitAll' },
    ];
    const { port } = await start({ chains: { rules } });
    expect((await send(port, 'GET /teams/red/[a]?team=blue&file=plan')).text).toContain('[a] of red');
    for (const [target, status] of [
      ['/teams/red/[file]?team=blue&file=plan', 400],
      ['/teams/red/%5Bfile%5D?team=blue&file=plan', 400],
      ['/teams/red/[[...rest]]?team=blue', 400],
      ['/echo/a?do=erase&nxtPdo=view', 400],
      ['/echo/a?do=erase&%6ExtIdo=view', 400],
      ['/echo/a.rsc', 403],
      [dataRoute('/echo/a.rsc'), 403],
    ])
      expect.soft((await send(port, `GET ${target}`)).status, target).toBe(status);
  });

  test('the application mechanism follows a server action that logs in, changes the user or logs out', async () => {
    const app = { type: 'application', module: './user.mjs', loginUrl: '/enter' };
    const rules = [{ match: ['/', '/enter'], access: 'permitAll' }, { access: 'authenticated' }];
    const { port } = await start({ mechanisms: { app }, chains: { authenticate: 'app', rules } });
    expect((await send(port, 'GET /account', PAGE)).headers.location).toBe('/enter?next=/account');
    expect((await send(port, 'GET /api/me', { cookie: 'user=bob' })).json.name).toBe('bob');
    for (const [before, after] of [
      ['', 'ann'],
      ['bob', 'ann'],
      ['bob', ''],
    ]) {
      const headers = { cookie: `user=${before}`, 'next-action': actionOf('/enter'), 'content-type': 'text/plain' };
      const { text } = await send(port, 'POST /enter', headers, JSON.stringify([after]));
      expect.soft(/"Hello, ","(\w+)"/.exec(text)?.[1]).toBe(after || 'guest');
    }
  });

  test('in report mode a page gets the true caller, and the log says what would be refused', async () => {
    const { port, output } = await start(withForm({}, {}, { mode: 'report' }));
    expect((await (await loggedIn(port, 'bob')).call('GET /admin/report')).text).toContain('Report for bob');
    expect((await send(port, 'GET /api/me', { cookie: 'gatechain=forged' })).json.anonymous).toBe(true);
    await vi.waitFor(() => expect(output.stderr).toMatch(/would refuse.*"forbidden".*\/admin\/report/));
  });

  test('a policy that Next.js cannot keep lets no request in, and the log says why', async () => {
    const keys = { type: 'apiKey', from: { query: 'key' }, keys: { job: { key: 'key-of-the-nightly-job' } } };
    const chains = { authenticate: 'keys', rules: { access: 'permitAll' } };
    const { port, output } = await start({ mechanisms: { keys }, chains });
    expect((await send(port, 'GET /').catch(() => ({ status: 500 }))).status).toBe(500);
    await vi.waitFor(() => expect(output.stderr).toContain('Next.js cannot remove a bad credential from the query'));
  });
});

describe("built by webpack, with a basePath, locales, trailing slashes, a matcher and the application's own proxy", () => {
  const rules = [
    { match: '/shop/de/**', access: 'denyAll' },
    { match: '/shop/admin/**', access: { role: 'ADMIN' } },
    { match: '/shop/echo/office/**', access: { ip: '192.0.2.0/24' } },
    { match: ['/shop', '/shop/'], access: 'permitAll' },
    { access: 'authenticated' },
  ];
  const policy = withForm({ loginPath: '/shop/login/', logoutPath: '/shop/logout/', landing: '/shop/' }, { rules });

  beforeAll(async () => {
    addFiles('next-settings');
    expect(await run(cwd, ['node', NEXT, 'build', '--webpack'], env)).not.toMatch(/warning/i);
  });

  test('rules name a page with its basePath, in every locale', async () => {
    const { port } = await start(policy);
    const [ann, bob] = [await loggedIn(port, 'ann', '/shop/login/'), await loggedIn(port, 'bob', '/shop/login/')];
    for (const page of ['/admin/report/', '/fr/admin/report/', '/FR/admin/report/', dataRoute('/fr/admin/report')]) {
      expect((await bob.call(`GET /shop${page}`)).status, page).toBe(403);
      expect((await ann.call(`GET /shop${page}`)).text, page).toContain('Report for ann');
    }
    expect((await ann.call('GET /shop/de/admin/report/')).status).toBe(403);
    expect((await send(port, 'GET /shop/')).text).toContain('guest');
    expect((await send(port, 'GET /shop/account/', PAGE)).headers.location).toBe('/shop/login/?next=/shop/account/');
  });

  test('no header names the caller on a path that the matcher leaves out', async () => {
    const { port } = await start(policy);
    const { json } = await (await loggedIn(port, 'ann', '/shop/login/')).call('GET /shop/echo/a/');
    expect(json.user).toBe('ann');
    expect((await send(port, 'GET /shop/echo/unmatched/', json.headers)).json.user).toBeNull();
  });

  test('the key of an open request neither names the caller of another request nor ends with it', async () => {
    const ann = await loggedIn((await start(policy)).port, 'ann', '/shop/login/');
    const relay = async (path) => (await ann.call(`GET /shop/relay/?to=/shop${path}`)).json;
    expect.soft(await relay('/echo/unmatched/')).toMatchObject({ user: 'ann', relayed: { user: null } });
    expect.soft(await relay('/echo/a/')).toMatchObject({ user: 'ann', relayed: { status: 401 } });
  });

  test("the application's proxy gets a clean request, and its rewrite is decided too", async () => {
    // Under --hostname 127.0.0.1, Next.js takes every rewrite for one to another server.
    const keys = { type: 'apiKey', keys: { job: { key: 'key-of-the-nightly-job' } } };
    const api = { match: '/shop/echo/api/**', authenticate: ['web', 'keys'], rules: { access: 'authenticated' } };
    const site = { ...policy.chains, name: 'site' };
    const { port } = await start(
      { ...policy, mechanisms: { ...policy.mechanisms, keys }, chains: [api, site] },
      'localhost',
    );
    const [ann, bob] = [await loggedIn(port, 'ann', '/shop/login/'), await loggedIn(port, 'bob', '/shop/login/')];
    ann.jar.set('theme', 'dark');
    const cookies = [{ name: 'theme', value: 'dark' }];
    expect((await ann.call('GET /shop/cookies/')).json).toEqual({ user: 'ann', cookies });
    const headers = { 'x-extra': '1', cookie: 'theme=dark' };
    expect((await ann.call('GET /shop/echo/extra/')).json).toMatchObject({ user: 'ann', headers });
    expect((await ann.call('GET /shop/report/')).text).toContain('Report for ann');
    expect((await bob.call('GET /shop/report/')).status).toBe(403);
    const { json } = await ann.call('GET /shop/api-alias/', { 'x-api-key': 'wrong' });
    expect([json.user, json.headers['x-api-key']]).toEqual(['ann', undefined]);
    // As the manual says, the gate does not see where a rewrite in next.config.js leads.
    expect((await bob.call('GET /shop/old-report/')).text).toContain('Report for bob');
  });

  test("the client's address comes only from the option `connection`", async () => {
    const { port } = await start(policy);
    const statusWith = async (headers) => (await send(port, 'GET /shop/echo/office/', headers)).status;
    expect(await statusWith({ 'x-real-ip': '192.0.2.1' })).toBe(200);
    expect(await statusWith({ 'x-forwarded-for': '192.0.2.1' })).toBe(400);
  });
});
