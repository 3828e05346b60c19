import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { codeBlocks, ROOT } from '../support/files.js';
import { freePort, listen, send } from '../support/http.js';
import { runCli, startNode } from '../support/processes.js';
import { condaPrograms, installStarter, run } from '../support/starters.js';
import { FORM, PAGE, visitorOf, withForm } from '../support/visitor.js';

const STARTER = 'examples/starters/sveltekit';

let [cwd, node] = ['', ''];
let env = {};

const read = (...path) => readFileSync(join(...path), 'utf8');
const usePolicy = (policy) =>
  writeFileSync(join(cwd, 'gatechain.yaml'), policy ? JSON.stringify(policy) : read(ROOT, STARTER, 'gatechain.yaml'));

function build(policy = undefined) {
  usePolicy(policy);
  return run(cwd, ['npm', 'run', 'build'], env);
}

/** Starts the last build, with the starter's policy or another. */
async function start(policy = undefined) {
  usePolicy(policy);
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const server = startNode(['build'], {
    program: node,
    cwd,
    env: { HOST: '127.0.0.1', PORT: String(port), ORIGIN: origin },
  });
  await server.waitFor(/Listening/);
  return { port, origin, output: server.output };
}

/** Waits until SvelteKit's router handles links and forms. It adds this element when it has started. */
const routerOf = (page) => page.locator('#svelte-announcer').waitFor({ state: 'attached' });

beforeAll(async () => {
  const programs = await condaPrograms('nodejs=24');
  node = join(programs, 'node');
  env = { PATH: programs + delimiter + process.env.PATH };
  cwd = await installStarter(STARTER, env);
});

test("the manual shows the starter's files", () => {
  const page = read(ROOT, 'docs/guides/frameworks/sveltekit.md');
  expect(codeBlocks(page, 'yaml')[0]).toBe(read(ROOT, STARTER, 'gatechain.yaml'));
  const files = codeBlocks(page, 'typescript').map((code) => /^\/\/ (\S+)\n(.*)/s.exec(code));
  expect(files).toHaveLength(2);
  for (const [, name, code] of files) expect(code).toBe(read(ROOT, STARTER, name));
});

test('the build fails on a prerendered page that the policy does not open', async () => {
  await expect(build(withForm())).rejects.toThrow('/about is prerendered, so it would be served to anyone');
});

describe('the starter', () => {
  beforeAll(async () => {
    const printed = await build(withForm({}, {}, { mode: 'report' }));
    expect(printed).toMatch(/GatechainWarning: \/about is prerendered/);
  });

  test("in report mode a page gets the true caller, and the log has no warning about adapter-node's listener", async () => {
    const { port, origin, output } = await start(withForm({}, {}, { mode: 'report' }));
    const bob = visitorOf(port, { origin });
    await bob.logIn('bob');
    expect((await bob.call('GET /admin/__data.json')).json.type).toBe('data');
    expect((await bob.post('/admin?/publish')).text).toContain('Published by bob');
    await vi.waitFor(() => expect(output.stderr).toMatch(/would refuse.*"forbidden".*\/admin/));
    expect(output.stderr).not.toContain('request listener');
  });

  test('a person follows a link, logs in, posts a form, and logs in again when the session has gone', async () => {
    const { origin } = await start();
    const added = await runCli(['users', 'add', 'ann', '--role', 'ADMIN'], { cwd, input: 'wonderland-1865\n' });
    expect(added).toMatchObject({ code: 0 });
    const page = await openPage();
    const click = (role, name) => page.getByRole(role, { name }).click();
    const logIn = async () => {
      await page.getByLabel('Username').fill('ann');
      await page.getByLabel('Password').fill('wonderland-1865');
      await click('button', 'Log in');
      await page.getByText('The spring catalogue').waitFor();
      await routerOf(page);
    };
    await page.goto(origin);
    await page.getByText('Hello, guest').waitFor();
    await routerOf(page);
    await Promise.all([page.waitForResponse(/admin\/__data\.json/), click('link', 'Admin')]);
    await logIn();
    await click('button', 'Publish');
    await page.getByText('Published by ann').waitFor();
    await page.context().clearCookies();
    await click('button', 'Publish');
    await logIn();
    await click('link', 'Account');
    await page.getByRole('heading', { name: 'Account of ann' }).waitFor();
    await click('button', 'Log out');
    await page.getByLabel('Username').waitFor();
    expect((await page.request.get(`${origin}/account`)).status()).toBe(401);
  });

  test("a page's data and actions meet the page's rule", async () => {
    const rules = [
      { match: '/', access: 'permitAll' },
      { match: '/admin', access: { role: 'ADMIN' } },
    ];
    const { port, origin } = await start(withForm({}, { rules }));
    const bob = visitorOf(port, { origin });
    await bob.logIn('bob');
    expect((await send(port, 'GET /__data.json')).json.type).toBe('data');
    const { json, headers } = await send(port, 'GET /admin/__data.json?a=1&x-sveltekit-invalidated=01');
    expect(json).toEqual({ type: 'redirect', status: 303, location: '/login?next=/admin%3Fa%3D1' });
    expect(headers['set-cookie']).toBeUndefined();
    expect(await bob.call('GET /admin/__data.json')).toMatchObject({ status: 403, json: { code: 'forbidden' } });
    expect((await bob.post('/admin?/publish')).status).toBe(403);
    const enhanced = await bob.post(
      '/admin?/publish',
      {},
      { accept: 'application/json', 'x-sveltekit-action': 'true' },
    );
    expect(enhanced).toMatchObject({ status: 403, json: { type: 'error', error: { code: 'forbidden' } } });
  });
});

describe('with a base path, reroute, remote functions and a second hook', () => {
  const KEY = 'key-of-the-nightly-job';
  const rules = [
    { match: ['/shop/', '/shop', '/shop/about', '/shop/notes', '/shop/echo/open'], access: 'permitAll' },
    { match: '/shop/admin/users/{name}', access: { when: 'params.name == principal.name' } },
    { match: ['/shop/admin/**', '/shop/_app/remote/*/erase'], access: { role: 'ADMIN' } },
    { match: '/shop/echo/office', access: { ip: '127.0.0.0/8' } },
    { access: 'authenticated' },
  ];
  const form = { loginPath: '/shop/login', logoutPath: '/shop/logout', landing: '/shop/', rememberMe: true };
  const policy = withForm(form, { authenticate: ['web', 'keys', 'links'], rules }, { trustedProxies: '127.0.0.1' });
  policy.mechanisms.keys = { type: 'apiKey', keys: { job: { key: KEY } } };
  policy.mechanisms.links = { type: 'apiKey', from: { query: 'key' }, keys: { link: { key: `${KEY}-2` } } };

  async function startWithVisitors() {
    const { port, origin } = await start(policy);
    const [ann, bob] = [visitorOf(port, { origin }), visitorOf(port, { origin })];
    await ann.logIn('ann', { remember: 'on' }, '/shop/login');
    await bob.logIn('bob', {}, '/shop/login');
    ann.jar.set('theme', 'dark');
    return { port, origin, ann, bob };
  }

  beforeAll(async () => {
    cpSync(join(ROOT, 'test/starters/projects/sveltekit-settings'), cwd, { recursive: true });
    await build(policy);
  });

  test("the hook and `locals.principal` fit SvelteKit's types", async () => {
    expect(await run(cwd, ['node', 'node_modules/typescript/bin/tsc', '--noEmit'], env)).toBe('');
  });

  test("the application gets the body, and neither the gate's cookies nor a bad credential", async () => {
    const { ann } = await startWithVisitors();
    const sent = { 'x-api-key': 'wrong', 'content-type': 'text/plain' };
    const { json, headers } = await ann.call('POST /shop/echo/a?key=wrong&b=1', sent, 'Hello');
    expect(json).toMatchObject({ user: 'ann', body: 'Hello', session: null, urls: ['?b=1', '?b=1'] });
    expect([json.headers.cookie, json.cookies]).toEqual(['theme=dark', [{ name: 'theme', value: 'dark' }]]);
    expect(json.headers).not.toHaveProperty('x-api-key');
    expect(headers['x-frame-options']).toBe('DENY');
  });

  test('a rerouted request meets the rule of its route', async () => {
    const { ann, bob } = await startWithVisitors();
    for (const [path, statuses] of [
      ['/shop/verwaltung', [200, 403]],
      ['/shop/verwaltung/__data.json', [200, 403]],
      ['/shop/verwaltung/users/bob', [403, 200]],
      ['/shop/echo/caf%C3%A9/a%20b@c', [200, 200]],
    ])
      expect([(await ann.call(`GET ${path}`)).status, (await bob.call(`GET ${path}`)).status], path).toEqual(statuses);
  });

  test('event.fetch is decided for the same caller and address, and sends no session elsewhere', async () => {
    const { port, ann, bob } = await startWithVisitors();
    const { json } = (await ann.call('GET /shop/relay?to=/shop/echo/a')).json;
    expect(json).toMatchObject({ user: 'ann', session: null, headers: { cookie: 'theme=dark' } });
    expect((await send(port, 'GET /shop/relay?to=/shop/echo/a', { 'x-api-key': KEY })).json.json.user).toBe('job');
    expect((await ann.call('GET /shop/relay?omit&to=/shop/echo/a')).json.status).toBe(401);
    expect((await bob.call('GET /shop/relay?to=/shop/admin')).json.status).toBe(403);
    const office = 'GET /shop/relay?to=/shop/echo/office';
    expect((await bob.call(office)).json.status).toBe(200);
    expect((await bob.call(office, { 'x-forwarded-for': '192.0.2.1' })).json.status).toBe(403);
    const other = await listen((req, res) => res.end(JSON.stringify(req.headers.cookie)));
    const cookie = (await ann.call(`GET /shop/relay?to=${other.url}`)).json.json;
    expect(cookie.split('; ').sort()).toEqual(['gatechain-remember=', 'gatechain=', 'theme=dark']);
  });

  test('the application mechanism reads locals.user, also after the application has changed its cookie', async () => {
    const app = { type: 'application', loginUrl: '/shop/notes' };
    const { port } = await start({ mechanisms: { app }, chains: { authenticate: 'app', rules } });
    const location = '/shop/notes?next=/shop/account';
    expect((await send(port, 'GET /shop/account', PAGE)).headers.location).toBe(location);
    expect((await send(port, 'GET /shop/account/__data.json')).json).toMatchObject({ type: 'redirect', location });
    const relay = async (query) =>
      (await send(port, `GET /shop/relay?to=/shop/echo/a${query}`, { cookie: 'user=bob' })).json;
    expect((await relay('')).json.user).toBe('bob');
    expect((await relay('&user=ann')).json.user).toBe('ann');
    expect((await relay('&user=')).status).toBe(401);
  });

  test('a remote function meets the rule of its own path, whatever page calls it', async () => {
    const { port, origin, ann, bob } = await startWithVisitors();
    const [, action] = /action="([^"]+)"/.exec((await send(port, 'GET /shop/notes')).text);
    expect((await bob.post(`/shop/notes${action}`)).status).toBe(403);
    expect((await ann.post(`/shop/notes${action}`)).text).toContain('Erased by ann');
    const id = new URLSearchParams(action).get('/remote');
    const claimed = { ...FORM, 'x-sveltekit-pathname': '/shop/notes' };
    for (const rest of ['', '/key'])
      expect((await bob.call(`POST /shop/_app/remote/${id}${rest}`, claimed)).status).toBe(403);

    const page = await openPage();
    for (const text of ['Refused with 401', 'Asked by bob']) {
      await page.goto(`${origin}/shop/notes`);
      await routerOf(page);
      await page.getByRole('button', { name: 'Ask' }).click();
      await page.getByText(text).waitFor();
      await page.context().addCookies([{ name: 'gatechain', value: bob.jar.get('gatechain'), url: origin }]);
    }
  });

  test('a login that remember-me renews survives a redirect that a later hook throws', async () => {
    const returning = (await startWithVisitors()).ann.copy('gatechain-remember');
    expect((await returning.call('GET /shop/old')).status).toBe(307);
    expect(await returning.copy('gatechain').who('/shop/echo/a')).toBe('ann');
  });

  test('static files and prerendered pages never reach the gate, as the manual says', async () => {
    const { port } = await start({ chains: { rules: { access: 'denyAll' } } });
    const statusOf = async (path) => (await send(port, `GET /shop${path}`)).status;
    expect(await Promise.all(['/minutes.txt', '/about', '/account'].map(statusOf))).toEqual([200, 200, 403]);
  });
});
