import { describe, expect, test } from 'vitest';
import { accessibilityProblems, openPage } from '../support/browser.js';
import { docExample, loadYaml, ROOT } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { freePort, listen } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { behindProxy, startProxy } from '../support/proxies.js';
import { users } from '../support/visitor.js';

const WORKER = "self.addEventListener('fetch', (event) => event.respondWith(fetch(event.request)));";
const RULES = [
  { match: '/public/**', access: 'permitAll' },
  { match: '/admin/**', access: { when: "principal.name == 'ann'" } },
  { access: 'authenticated' },
];

function application(req, res) {
  const frame = new URL(req.url, 'http://site').searchParams.get('frame');
  if (req.url === '/public/worker.js')
    return res.writeHead(200, { 'content-type': 'text/javascript', 'service-worker-allowed': '/' }).end(WORKER);
  const user = req.principal?.name ?? (req.headers['x-auth-user'] || 'nobody');
  const content = frame
    ? `<iframe src="${frame}" width="500" height="600"></iframe>`
    : '<form method="post"><button>Save</button></form>';
  res.writeHead(200, { 'content-type': 'text/html' }).end(`<h1>${req.url} for ${user}</h1>${content}`);
}

/** The site behind real nginx, with TLS, a port of its own and the prefix /shop. The location is the manual's. */
async function startSite(login, mode, { mechanism, chain, ...top } = {}) {
  const port = await freePort();
  const url = `https://app.corp.test:${port}/shop`;
  const baseUrl = top.session?.cookie?.domain && `https://auth.corp.test:${port}`;
  const op = login !== 'form' && (await startOidc(baseUrl ? `${baseUrl}/shop` : url));
  const sso = op && {
    type: 'oidc',
    issuer: op.issuer,
    clientId: 'shop',
    clientSecret: 'PRIVATE',
    baseUrl,
    logout: true,
  };
  const mechanisms = {
    ...(login !== 'oidc' && { web: { type: 'form', directories: 'staff', rememberMe: true, ...mechanism } }),
    ...(sso && { sso: { ...sso, ...mechanism } }),
  };
  const policy = {
    basePath: '/shop',
    trustedProxies: '127.0.0.1',
    ...(mechanisms.web && { directories: { staff: { type: 'static', users } } }),
    mechanisms,
    chains: { authenticate: Object.keys(mechanisms), rules: RULES, ...chain },
    ...top,
  };
  // The inner nginx must pass on what the outer one says of the public address.
  const passOn = (text) =>
    text
      .replaceAll('$scheme', '$http_x_forwarded_proto')
      .replaceAll('X-Forwarded-Port ""', 'X-Forwarded-Port $http_x_forwarded_port');
  const inner =
    mode === 'forward-auth'
      ? await behindProxy('nginx', policy, (await listen(application)).url, passOn)
      : await serve(mode, policy, { handler: application });
  const location = docExample('public-address');
  const tls = `ssl_certificate "${ROOT}test/fixtures/loopback.crt"; ssl_certificate_key "${ROOT}test/fixtures/loopback.key";`;
  const server = `listen 127.0.0.1:${port} ssl; ${tls} ${location.replace('8080', inner.port)}`;
  await startProxy('nginx', `events {} http { access_log off; server { ${server} } }`, port);
  return { url, port };
}

const open = (options) => openPage({ ignoreHTTPSErrors: true, ...options });
const expectHeading = (page, text) =>
  expect
    .poll(
      () =>
        page
          .locator('h1')
          .textContent()
          .catch(() => ''),
      { timeout: 15_000 },
    )
    .toContain(text);

/** By keyboard alone. */
async function logIn(page, login, name = 'ann') {
  await page.locator(login === 'form' ? '[name=username]' : '[name=login]').fill(name);
  await page.locator('[name=password]').fill('wonder');
  await page.locator('[name=password]').press('Enter');
  if (login !== 'form') await page.getByRole('button', { name: 'Continue' }).click();
}

describe.each(['form', 'oidc'])('with a login by %s', (login) => {
  test.each(['express5', 'gateway', 'forward-auth'])(
    'in %s: a fragment, Back, an ended session, a 403 and a logout',
    async (mode) => {
      const { url } = await startSite(login, mode, { mechanism: { sessionPath: '/session' } });
      const page = await open();
      await page.goto(`${url}/public/start`);
      await page.goto(`${url}/app?tab=1#/orders/7`);
      await logIn(page, login, 'bob');
      await page.waitForURL(`${url}/app?tab=1#/orders/7`);
      await expectHeading(page, '/app?tab=1 for bob');
      const status = await page.evaluate(async () => (await fetch('/shop/session')).json());
      expect(status).toMatchObject({ authenticated: true, principal: { name: 'bob' } });

      await page.goBack();
      expect(await page.locator('body').textContent()).not.toMatch(/Login failed/);

      await page.goto(`${url}/notes`);
      await page.context().clearCookies({ domain: 'app.corp.test' });
      await page.getByRole('button', { name: 'Save' }).click();
      if (login === 'form') await logIn(page, login, 'bob');
      await expectHeading(page, '/notes for bob');

      await page.goto(`${url}/admin/a`);
      expect(await page.locator('main').textContent()).toContain('You are logged in as bob.');
      await page.getByRole('button', { name: 'Use another account' }).click();
      await logIn(page, login);
      await expectHeading(page, '/admin/a for ann');

      await page.goto(`${url}/logout`);
      // A browser applies `autofocus` when it first renders the page, which may be after `load`.
      await page.locator('button:focus').waitFor();
      await page.keyboard.press('Enter');
      if (login === 'oidc') await page.getByRole('button', { name: /Yes, sign me out/ }).click();
      expect(await page.getByRole('status').textContent()).toBe('You are logged out.');
    },
  );
});

test('one callback host serves the others, and a fragment survives the choice of provider', async () => {
  const { url } = await startSite('both', 'gateway', { session: { cookie: { domain: 'corp.test' } } });
  const page = await open();
  await page.goto(`${url}/page/7#top`);
  await page.getByRole('link', { name: 'Log in with sso' }).click();
  await logIn(page, 'oidc');
  await page.waitForURL(`${url}/page/7#top`);
  await page.goto(url.replace('app.', 'git.').concat('/a'));
  await expectHeading(page, '/a for ann');
});

test("a login works in another site's frame, with Partitioned cookies", async () => {
  const portal = await listen(application);
  const { url } = await startSite('form', 'gateway', {
    session: { cookie: { partitioned: true } },
    pages: { frameAncestors: portal.url },
    chain: { headers: { 'x-frame-options': false } },
  });
  const page = await open();
  await page.goto(`${portal.url}/?frame=${url}/widget`);
  const frame = page.frameLocator('iframe');
  await logIn(frame, 'form');
  await expectHeading(frame, '/widget for ann');
  expect((await page.context().cookies()).map(({ partitionKey }) => partitionKey)).toEqual(['http://127.0.0.1']);
});

test('a page that a service worker fetches leads to the login and back', async () => {
  const directories = { staff: { type: 'static', users } };
  const mechanisms = { web: { type: 'form', directories: 'staff' } };
  const { port } = await serve(
    'gateway',
    { directories, mechanisms, chains: { authenticate: 'web', rules: RULES } },
    { handler: application },
  );
  const page = await open();
  await page.goto(`http://localhost:${port}/public/start`);
  await page.evaluate(
    async () =>
      (await navigator.serviceWorker.register('/public/worker.js', { scope: '/' })) &&
      navigator.serviceWorker.ready.then(() => true),
  );
  expect((await page.goto(`http://localhost:${port}/orders/7`)).fromServiceWorker()).toBe(true);
  await logIn(page, 'form');
  await expectHeading(page, '/orders/7 for ann');
});

test.each([
  ['light', {}],
  ['dark', {}],
  ['light', 'branded'],
])('every page passes axe-core and fits a phone: %s, %j', async (colorScheme, look) => {
  const css = docExample('brand-css');
  const yaml = docExample('branded-pages');
  const { pages } = look === 'branded' ? await loadYaml(yaml, {}, { 'brand.css': css }) : {};
  const { url } = await startSite('both', 'gateway', { pages });
  const page = await open({ colorScheme, viewport: { width: 320, height: 640 } });
  const blocked = [];
  page.on('console', (message) => /Content.Security.Policy/.test(message.text()) && blocked.push(message.text()));
  async function inspect(name) {
    await page.locator('main').waitFor();
    const problems = await accessibilityProblems(page, `${name}-${look === 'branded' ? look : colorScheme}`);
    expect([problems, blocked], name).toEqual([[], []]);
  }
  const visit = async (name, path) => (await page.goto(url + path)) && inspect(name);

  await visit('failed', '/login/sso/callback?failed=accountRefused');
  await visit('bad-path', '/a;b');
  await visit('login', '/admin/a');
  await page.locator('[name=username]').fill('bob');
  await page.locator('[name=password]').fill('wrong');
  await page.keyboard.press('Enter');
  await page.getByRole('alert').waitFor();
  await inspect('wrong-password');
  await logIn(page, 'form', 'bob');
  await page.waitForURL(`${url}/admin/a`);
  await inspect('forbidden');
  await visit('logged-in', '/login');
  await visit('logout', '/logout');
  await page.keyboard.press('Enter');
  await page.getByRole('status').waitFor();
  await inspect('logged-out');
  if (pages)
    expect(await page.locator('button').evaluate((one) => getComputedStyle(one).backgroundColor)).toBe(
      'rgb(0, 105, 92)',
    );
});
