import { describe, expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { docExample, loadYaml } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { serviceAt, withTokens } from '../support/token-service.js';
import { PAGE, users, visitorOf } from '../support/visitor.js';

const { passwordHash } = users.ann;

// The endpoints are the same code in every host, so one host of each kind runs these.
describe.each(['gateway', 'express5', 'fastify', 'koa', 'hono5', 'nest on fastify'])('token recipes in %s', (host) => {
  async function recipe(id, env = {}) {
    const text = docExample(id);
    const app = await serve(host, await loadYaml(text, { ANN_HASH: passwordHash, CLIENT_HASH: passwordHash, ...env }));
    return { ...app, ...serviceAt(app.port) };
  }

  test('a user registers and logs in over REST, with no redirect and no cookie, and a logout ends the token', async () => {
    const { post, who, logOut, refresh } = await recipe('register');
    const joe = { username: 'joe', password: 'a long enough password' };
    expect((await post('register', joe)).status).toBe(201);
    const { status, headers, json } = await post('login', joe, PAGE);
    expect([status, headers.location, headers['set-cookie'], await who(json)]).toEqual([
      200,
      undefined,
      undefined,
      'joe',
    ]);
    expect([(await logOut(json)).status, await who(json), (await refresh(json)).status]).toEqual([204, 401, 401]);
  });

  test('a first token is traded for one that opens the API, and neither works in the place of the other', async () => {
    const { logIn, who, port } = await recipe('token-exchange');
    const [first, api] = [await logIn(), serviceAt(port, '/api/auth')];
    const second = (await api.post('exchange', {}, bearer(first.access_token))).json;
    expect([
      await who(second, '/api/a'),
      await who(first, '/api/a'),
      await who(first, '/terms'),
      await who(second, '/terms'),
    ]).toEqual(['ann', 401, 'ann', 401]);
  });

  test.each(['remote-check', 'introspection-check'])(
    '%s asks about each token, and stays up without the answer',
    async (id) => {
      const wait = clock();
      const auth = await serve('gateway', withTokens());
      const { who } = await recipe(id, { AUTH_URL: `http://127.0.0.1:${auth.port}`, CLIENT_SECRET: 'wonder' });
      const [kept, ended] = [await serviceAt(auth.port).logIn(), await serviceAt(auth.port).logIn('bob')];
      expect([await who(kept, '/admin/a'), await who(ended, '/admin/a')]).toEqual(['ann', 403]);
      await serviceAt(auth.port).logOut(ended);
      wait(1);
      expect(await who(ended)).toBe(401);
      await auth.close();
      expect([await who(kept), await who(kept, '/products/1')]).toEqual([503, null]);
    },
  );

  test('a machine gets its own token, and only the client that opts in may send a password', async () => {
    const { oauth, who } = await recipe('machine-login');
    const password = { grant_type: 'password', username: 'ann', password: 'wonder' };
    expect(await who((await oauth('token', { grant_type: 'client_credentials' }, 'billing')).json, '/invoices/1')).toBe(
      'billing',
    );
    expect((await oauth('token', password, 'billing')).json.error).toBe('unauthorized_client');
    const { json } = await oauth('token', { ...password, client_id: 'cli' });
    expect([await who(json), await who(json, '/invoices/1')]).toEqual(['ann', 403]);
  });

  test('an app opens the site already logged in, once', async () => {
    const { logIn, post, port } = await recipe('login-link');
    const { url } = (await post('link', { next: '/orders?a' }, bearer((await logIn()).access_token))).json;
    const [browser, other] = [visitorOf(port), visitorOf(port)];
    expect((await browser.call(`GET ${url}`, PAGE)).headers).toMatchObject({
      location: '/orders?a',
      'referrer-policy': 'no-referrer',
    });
    expect([await browser.who(), (await other.call(`GET ${url}`)).status, await other.who()]).toEqual([
      'ann',
      403,
      401,
    ]);
  });
});
