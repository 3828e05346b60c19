import { expect, test } from 'vitest';
import { serveGuide } from '../support/guides.js';
import { freePort, listen } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { PAGE, visitorOf } from '../support/visitor.js';

test("the guide's first policy logs a browser in, and tells the application the user's name", async () => {
  const application = await listen(({ headers }, res) => res.end(headers['x-auth-user']));
  const port = await freePort();
  const provider = await startOidc(`http://127.0.0.1:${port}`);
  const env = { ISSUER: provider.issuer, CLIENT_SECRET: 'PRIVATE' };
  await serveGuide('login/single-sign-on', application.url, { env, port });
  const visitor = visitorOf(port);
  const redirectOf = async (url) => (await visitor.call(`GET ${url}`, PAGE)).headers.location;

  expect((await visitor.call('GET /orders')).status).toBe(401);
  const loginPage = await redirectOf(await redirectOf('/orders'));
  expect(await redirectOf(await provider.approve(loginPage))).toBe('/orders');
  expect((await visitor.call('GET /admin/users')).text).toBe('ann');
  expect((await visitor.call('GET /logout', PAGE)).text).toContain('<form');
  const logout = new URL((await visitor.post('/logout', {})).headers.location);
  expect([logout.origin, logout.searchParams.get('post_logout_redirect_uri')]).toEqual([
    provider.issuer,
    `http://127.0.0.1:${port}/logout?loggedOut`,
  ]);
});
