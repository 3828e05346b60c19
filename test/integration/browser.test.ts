import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { serve } from '../support/hosts.js';
import { listen } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const mechanisms = { sso: { ...secretJwt, from: ['bearer', { cookie: 'token' }] } };
const html = (body) => (_req, res) => res.setHeader('content-type', 'text/html').end(body);

test('a script on a listed origin reads the 401 and the 200, and one on another origin reads nothing', async () => {
  const [app, stranger] = [await listen(html('app')), await listen(html('stranger'))];
  const { port } = await serve('gateway', {
    mechanisms,
    chains: { authenticate: 'sso', cors: { origins: app.url }, rules: { access: 'authenticated' } },
  });
  const page = await openPage();
  const put = (token) =>
    page.evaluate(
      ([url, authorization]) =>
        fetch(url, { method: 'PUT', headers: { authorization } }).then(
          ({ status }) => status,
          () => 'blocked',
        ),
      [`http://localhost:${port}/orders`, `Bearer ${token}`],
    );
  await page.goto(app.url);
  expect([await put('stale'), await put(await sign())]).toEqual([401, 200]);
  await page.goto(stranger.url);
  expect(await put(await sign())).toBe('blocked');
});

test("a form on another origin cannot post with the user's cookie, and the site's own form can", async () => {
  const form = (action) => html(`<form method="post" action="${action}"><button>Send</button></form>`);
  const { port, reached } = await serve(
    'gateway',
    { mechanisms, chains: { authenticate: 'sso', rules: { access: 'authenticated' } } },
    { handler: form('/transfer') },
  );
  const site = `http://127.0.0.1:${port}`;
  const stranger = await listen(form(`${site}/transfer`));
  const page = await openPage();
  await page.goto(site);
  expect(await page.textContent('main')).toMatch(/Unauthorized.*401 unauthenticated/s);

  await page.context().addCookies([{ name: 'token', value: await sign(), url: site }]);
  const submitFrom = async (url) => {
    await page.goto(url);
    const [response] = await Promise.all([page.waitForResponse(`${site}/transfer`), page.click('button')]);
    return response.status();
  };
  expect(await submitFrom(stranger.url)).toBe(403);
  expect(reached).not.toContain('/transfer');
  expect(await submitFrom(site)).toBe(200);
});
