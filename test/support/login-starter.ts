import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { openPage } from './browser.js';
import { codeBlocks, ROOT } from './files.js';
import { freePort, listen, send } from './http.js';
import { startNode } from './processes.js';
import { installStarter } from './starters.js';

const PASSWORD = 'correct horse battery';
const SECRET = 'k3Jq8vXz1LmT7bWc5RyN0pHd9GsA2fUe6';

/**
 * The tests of a starter that keeps its own login, in Chromium. `guide` is the page that shows its code, `loginOf`
 * gives what a user types as their name, and `ann` is what Ann's principal must match.
 */
export function testLoginStarter(starter, { guide, loginOf, ann }) {
  let cwd = '';
  beforeAll(async () => {
    cwd = await installStarter(starter);
  });

  async function start() {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const secrets = { DEMO_PASSWORD: PASSWORD, SESSION_SECRET: SECRET, BETTER_AUTH_SECRET: SECRET };
    const env = { NODE_ENV: 'production', PORT: String(port), BETTER_AUTH_URL: url, ...secrets };
    const { waitFor, output } = startNode(['app.js'], { cwd, env });
    await waitFor(/listening/);
    const page = await openPage({ baseURL: url });
    async function logIn(name, password = PASSWORD) {
      await page.fill('[autocomplete=username]', loginOf(name));
      await page.fill('[type=password]', password);
      // The application loads a page, or shows an error in this one.
      const answered = Promise.any([page.waitForEvent('load'), page.waitForSelector('output:not(:empty)')]);
      await Promise.all([page.click('button'), answered]);
    }
    return { port, url, page, logIn, output };
  }

  test('a visitor logs in, comes back to the page, is safe from CSRF, and logs out', async () => {
    const { port, url, page, logIn, output } = await start();
    expect((await send(port, 'GET /account')).json.code).toBe('unauthenticated');
    await page.goto('/account?tab=a&b=%2F');
    const loginUrl = `${url}/login?next=/account%3Ftab%3Da%26b%3D%252F`;
    expect(page.url()).toBe(loginUrl);
    await logIn('ann', 'a wrong password');
    await page.reload();
    expect(page.url()).toBe(loginUrl);
    await logIn('ann');
    await page.waitForURL(`${url}/account?tab=a&b=%2F`);
    const principal = JSON.parse(await page.innerText('pre'));
    expect(principal).toMatchObject({ via: 'app', ...ann });
    expect(principal.claims).toEqual(ann.claims);
    expect((await page.goto('/admin')).status()).toBe(200);
    expect(await page.evaluate(async () => (await fetch('/notes', { method: 'POST' })).text())).toBe('Saved');

    // Another port is another origin of the same site, so the browser sends even a SameSite cookie.
    const form = `<form method="post" action="${url}/notes"><button>Win</button></form>`;
    await page.goto((await listen((_req, res) => res.setHeader('content-type', 'text/html').end(form))).url);
    const [forged] = await Promise.all([page.waitForResponse(`${url}/notes`), page.click('button')]);
    expect(forged.status()).toBe(403);
    await page.waitForURL(`${url}/notes`);

    await page.goto('/');
    const [{ value: sessionCookie }] = await page.context().cookies();
    await Promise.all([page.waitForEvent('load'), page.click('button')]);
    await page.goto('/account');
    expect(page.url()).toBe(`${url}/login?next=/account`);
    const log = output.stdout + output.stderr;
    expect(log).toContain('csrf');
    expect(log).not.toContain(sessionCookie);
    expect(log).not.toContain('before the gate');
  });

  test('a link to the login page cannot lead to another site, and a role is needed for /admin', async () => {
    const { url, page, logIn } = await start();
    const other = await listen((_req, res) => res.end('Another site'));
    await page.goto(`/login?next=//127.0.0.1:${other.port}/`);
    await logIn('bob');
    await page.waitForURL((at) => at.pathname !== '/login');
    expect(page.url()).toBe(`${url}/`);
    expect((await page.goto('/admin')).status()).toBe(403);
  });

  test("the manual shows the starter's own code", () => {
    const files = readdirSync(join(ROOT, starter)).map((name) => readFileSync(join(ROOT, starter, name), 'utf8'));
    // A policy with an id is an earlier step of the guide, which framework-guides.slow.test.ts runs.
    const blocks = codeBlocks(readFileSync(join(ROOT, guide), 'utf8'), '(?:yaml(?! id=)|javascript)');
    expect(blocks.length).toBeGreaterThan(1);
    expect(blocks.filter((code) => !files.some((file) => file.includes(code)))).toEqual([]);
  });
}
