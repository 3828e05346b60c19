import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { serve } from '../support/hosts.js';
import { listen } from '../support/http.js';
import { withForm } from '../support/visitor.js';

const LOGO =
  'data:image/svg+xml,<svg xmlns="http://www.w3.org/2000/svg" width="48" height="48"><rect width="48" height="48" rx="12" fill="%232554d6"/></svg>';

function application(req, res) {
  const logout = '<form method="post" action="/logout"><button>Log out</button></form>';
  res
    .setHeader('content-type', 'text/html')
    .end(`<h1>${req.headers['x-auth-user'] ?? 'guest'}</h1><img src="/picture.png" alt="">${logout}`);
}

async function start(form = {}, chain = {}, options = {}) {
  const app = await serve('gateway', withForm({ rememberMe: true, ...form }, chain), { handler: application });
  const site = `http://127.0.0.1:${app.port}`;
  return { ...app, site, page: await openPage({ baseURL: site, ...options }) };
}

async function press(page, name) {
  await Promise.all([page.waitForNavigation(), page.getByRole('button', { name }).click()]);
}

async function logIn(page, password = 'wonder') {
  await page.getByLabel('Username').fill('ann');
  await page.getByLabel('Password').fill(password);
  await press(page, 'Log in');
}

const heading = (page) => page.getByRole('heading').textContent();

test('a person logs in without scripts, after a slip, and lands where they were going', async () => {
  const { page, site } = await start({}, {}, { javaScriptEnabled: false });
  await page.goto('/admin/a?b=1&c=%C3%A9');
  await logIn(page, 'wrong');
  expect([await page.getByRole('alert').textContent(), await page.getByLabel('Username').inputValue()]).toEqual([
    'The username or password is wrong.',
    'ann',
  ]);
  await logIn(page);
  expect([page.url(), await heading(page)]).toEqual([`${site}/admin/a?b=1&c=%C3%A9`, 'ann']);
  expect(await page.context().cookies()).toMatchObject([
    { name: 'gatechain', httpOnly: true, sameSite: 'Lax', expires: -1 },
  ]);
});

test('two tabs log in at once, and each lands on its own page', async () => {
  const { page, site } = await start({}, { csrf: { token: true } });
  const tabs = [page, await page.context().newPage()];
  for (const [n, tab] of tabs.entries()) await tab.goto(`/tab/${n}`);
  await Promise.all(tabs.map((tab) => logIn(tab)));
  for (const [n, tab] of tabs.entries()) {
    await tab.reload();
    expect([tab.url(), await heading(tab)]).toEqual([`${site}/tab/${n}`, 'ann']);
  }
});

test('after a logout, a public page stays, a private one is left, and the back button shows nothing private', async () => {
  const { page, site } = await start();
  await page.goto('/private');
  await logIn(page);
  await press(page, 'Log out');
  expect(await page.getByRole('status').textContent()).toBe('You are logged out.');
  await page.goBack();
  expect(await heading(page)).toBe('Log in');
  await logIn(page);
  await page.goto('/public/a?b');
  await press(page, 'Log out');
  expect([page.url(), await heading(page)]).toEqual([`${site}/public/a?b`, 'guest']);
});

test('a form on another origin can neither log in nor out', async () => {
  const { page, site } = await start();
  const fields = '<input name="username" value="bob"><input name="password" value="wonder"><button>Win</button>';
  // The same site, so the browser does send the cookie.
  const other = await listen((req, res) =>
    res.setHeader('content-type', 'text/html').end(`<form method="post" action="${site}${req.url}">${fields}</form>`),
  );
  await page.goto('/a');
  await logIn(page);
  for (const path of ['/login', '/logout', '/a']) {
    await page.goto(other.url + path);
    await press(page, 'Win');
    expect(await page.content(), path).toContain('csrf');
  }
  await page.goto('/a');
  expect(await heading(page)).toBe('ann');
});

test('remember-me outlives the browser, a script gets 401, and a sensitive page asks for the password again', async () => {
  const { page, site } = await start();
  await page.goto('/public/a');
  expect(await page.evaluate(async () => (await fetch('/a')).status)).toBe(401);
  await page.goto('/login');
  await page.getByLabel('Remember me').check();
  await logIn(page);
  await page.goto('/public/a');
  await page.context().clearCookies({ name: 'gatechain' });
  const statuses = await page.evaluate(() =>
    Promise.all([1, 2, 3, 4, 5, 6].map(async (n) => (await fetch(`/a/${n}`)).status)),
  );
  expect(statuses).toEqual(Array(6).fill(200));
  await page.goto('/settings');
  await logIn(page);
  expect([page.url(), (await page.context().cookies()).map(({ name }) => name).sort()]).toEqual([
    `${site}/settings`,
    ['gatechain', 'gatechain-remember'],
  ]);
});

test.each([
  ['light', { width: 900, height: 700 }],
  ['dark', { width: 320, height: 640 }],
])('the pages fit, load nothing else and suit a password manager (%s)', async (colorScheme, viewport) => {
  const { page } = await start(
    { title: 'Log in to the shop', logo: LOGO, extraFields: { name: 'tenant', required: false } },
    {},
    { colorScheme, viewport },
  );
  const complaints = [];
  page.on('console', (message) => /Content Security/.test(message.text()) && complaints.push(message.text()));
  const look = async (name) => {
    const { overflow, background } = await page.evaluate(() => ({
      overflow: document.documentElement.scrollWidth - innerWidth,
      background: getComputedStyle(document.body).backgroundColor,
    }));
    expect([overflow, Number(/\d+/.exec(background)[0]) > 128]).toEqual([0, colorScheme === 'light']);
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`) });
  };
  await page.goto('/login?loggedOut');
  await look('login');
  expect(
    await Promise.all(['Username', 'Password'].map((label) => page.getByLabel(label).getAttribute('autocomplete'))),
  ).toEqual(['username', 'current-password']);
  await logIn(page, 'wrong');
  await look('failure');
  await page.goto('/logout');
  await look('logout');
  expect(complaints).toEqual([]);
});
