import { hash } from '@node-rs/bcrypt';
import { createGate } from 'gatechain';
import { createTestGate } from 'gatechain/testing';
import { describe, expect, test, vi } from 'vitest';
import { diff } from '../../src/analysis/diff/diff.js';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { clock } from '../support/clock.js';
import { folderWith } from '../support/files.js';
import { openGateway, serve } from '../support/hosts.js';
import { freePort, send } from '../support/http.js';
import { JSON_BODY, PAGE, RULES, users, visitorOf, withForm } from '../support/visitor.js';

async function start(policy = withForm(), host = 'node') {
  const app = await serve(host, policy);
  const events = [];
  for (const name of ['login', 'logout', 'actAs']) app.gate.on(name, ({ principal }) => events.push([name, principal]));
  const newVisitor = (headers) => visitorOf(app.port, headers);
  return { ...app, events, newVisitor, visitor: newVisitor() };
}

describe('the return URL', () => {
  test.each([
    '//evil.example',
    '/\\evil.example',
    'https://evil.example',
    '/\t/evil.example',
    '/.//evil.example',
    '/a/..\\/evil.example',
    'javascript:1',
    '/a\r\nx: y',
    '/logout',
    '',
  ])('is never %j', async (next) => {
    const { visitor } = await start();
    visitor.jar.set('gatechain-next', Buffer.from(`web ${next}`).toString('base64url'));
    expect((await visitor.logIn('ann', { next }, `/login?next=${encodeURIComponent(next)}`)).headers.location).toBe(
      '/',
    );
  });

  test('is not replaced by a favicon, a script, a frame or a prefetch', async () => {
    const { visitor } = await start();
    await visitor.call('GET /wanted', PAGE);
    expect((await visitor.call('GET /favicon.ico', { 'sec-fetch-mode': 'no-cors' })).status).toBe(401);
    expect((await visitor.call('GET /data', { ...PAGE, 'x-requested-with': 'XMLHttpRequest' })).status).toBe(401);
    await visitor.call('GET /frame', { ...PAGE, 'sec-fetch-dest': 'iframe' });
    await visitor.call('GET /guess', { ...PAGE, 'sec-purpose': 'prefetch' });
    expect((await visitor.logIn('ann')).headers.location).toBe('/wanted');
    expect((await visitor.logIn('ann')).headers.location).toBe('/');
  });
});

test("a visitor's text stays text on the page, and an unknown user sees the same page as a wrong password", async () => {
  const { visitor } = await start(withForm({ title: '<b>Shop</b>', logo: '/logo.png?"a' }));
  const { text } = await visitor.logIn('"><script>', { next: '/"><script>' });
  expect(text).not.toMatch(/<script|<b>|\?"a|wonder/);
  const [wrong, unknown] = [await visitor.logIn('ann', { password: 'x' }), await visitor.logIn('nna')];
  expect([unknown.status, unknown.text.replace('nna', 'ann')]).toEqual([wrong.status, wrong.text]);
});

test('a form on another origin can neither log in nor out, and a link logs nobody out', async () => {
  const { visitor, newVisitor } = await start();
  expect((await newVisitor({ origin: 'https://evil.example' }).logIn('ann')).json.code).toBe('csrf');
  await visitor.logIn('ann');
  expect((await visitor.post('/logout', {}, { 'sec-fetch-site': 'cross-site' })).json.code).toBe('csrf');
  expect((await visitor.call('GET /logout', PAGE)).text).toContain('method="post"');
  expect(await visitor.who()).toBe('ann');
});

describe('sessions', () => {
  test('get a new id at each login, and the one before ends', async () => {
    const { visitor, logs } = await start();
    const planted = 'A'.repeat(43);
    visitor.jar.set('gatechain', planted);
    await visitor.logIn('bob');
    const before = visitor.copy();
    await visitor.logIn('ann');
    expect(new Set([planted, before.jar.get('gatechain'), visitor.jar.get('gatechain')]).size).toBe(3);
    expect([await before.who(), await visitor.who()]).toEqual([401, 'ann']);
    expect(JSON.stringify(logs)).not.toMatch(new RegExp(`wonder|${before.jar.get('gatechain')}`));
  });

  test('have a cookie that is HttpOnly and Lax, and on HTTPS Secure with a prefix, without which it does not count', async () => {
    const { visitor, newVisitor } = await start(withForm({}, {}, { trustedProxies: '127.0.0.1' }));
    expect((await visitor.logIn('ann')).headers['set-cookie']).toEqual([
      expect.stringMatching(/^gatechain=[\w-]{43}; Path=\/; HttpOnly; SameSite=Lax$/),
    ]);
    const secure = newVisitor({ 'x-forwarded-proto': 'https' });
    secure.jar.set('gatechain', visitor.jar.get('gatechain'));
    expect(await secure.who()).toBe(401);
    expect((await secure.logIn('ann')).headers['set-cookie']).toEqual([
      expect.stringMatching(/^__Host-gatechain=[\w-]{43}; Path=\/; HttpOnly; Secure; SameSite=Lax$/),
    ]);
    expect(await secure.who()).toBe('ann');
    const shared = await start(
      withForm(
        {},
        {},
        { session: { cookie: { name: 'sid', domain: 'shop.example', secure: true, sameSite: 'strict' } } },
      ),
    );
    expect((await shared.visitor.logIn('ann')).headers['set-cookie'][0]).toMatch(
      /^__Secure-sid=.*Domain=shop.example.*Secure; SameSite=Strict/,
    );
  });

  test('end when idle, and at their lifetime however busy', async () => {
    const wait = clock();
    const { visitor, newVisitor } = await start(withForm({}, {}, { session: { idle: '30m', lifetime: '2h' } }));
    const idle = newVisitor();
    await Promise.all([visitor.logIn('ann'), idle.logIn('bob')]);
    const seen = [];
    for (let step = 0; step < 5; step++) {
      wait(25);
      seen.push(await visitor.who());
      if (step === 1)
        expect([await idle.who(), await idle.who('/public/a'), (await idle.call('GET /a', PAGE)).status]).toEqual([
          401,
          null,
          302,
        ]);
    }
    expect(seen).toEqual(['ann', 'ann', 'ann', 'ann', 401]);
  });

  test('count only in a chain that lists the mechanism that made them', async () => {
    const { mechanisms, ...rest } = withForm();
    const admin = { ...mechanisms.web, loginPath: '/admin/login' };
    const { visitor } = await start({
      ...rest,
      mechanisms: { ...mechanisms, admin },
      chains: [
        { match: '/admin/**', authenticate: 'admin', rules: { access: 'authenticated' } },
        { authenticate: 'web', rules: { access: 'authenticated' } },
      ],
    });
    await visitor.logIn('ann');
    expect([await visitor.who(), await visitor.who('/admin/a')]).toEqual(['ann', 401]);
    await visitor.logIn('ann', {}, '/admin/login');
    expect([await visitor.who(), await visitor.who('/admin/a')]).toEqual([401, 'ann']);
    await visitor.post('/logout');
    expect(await visitor.who('/admin/a')).toBe(401);
  });

  test.each(['endOldest', 'refuse'])('stay within maxPerUser under parallel logins (%s)', async (whenFull) => {
    const { newVisitor } = await start(withForm({}, {}, { session: { maxPerUser: 2, whenFull } }));
    const visitors = Array.from({ length: 6 }, () => newVisitor());
    await Promise.all(visitors.map((visitor) => visitor.logIn('ann')));
    const names = await Promise.all(visitors.map((visitor) => visitor.who()));
    expect(names.filter((name) => name === 'ann')).toHaveLength(2);
    // A new login from the same browser replaces its session, so it is within the limit.
    expect((await visitors[names.indexOf('ann')].logIn('ann')).status).toBe(303);
  });

  test('and remembered logins outlive a restart, unless the user is disabled, removed or has a new password', async () => {
    const store = { type: 'sqlite', path: `${folderWith()}/store.db` };
    const open = (people) =>
      start({
        ...withForm({ rememberMe: true }, {}, { store }),
        directories: { staff: { type: 'static', users: people } },
      });
    const first = await open({ ...users, joe: users.bob });
    const visitors = ['ann', 'bob', 'sue', 'joe'].map((name) => Object.assign(first.newVisitor(), { name }));
    for (const visitor of visitors) await visitor.logIn(visitor.name, { remember: 'on' });
    await first.gate.close();
    const unused = visitors[1].copy();
    const { port } = await open({
      ann: { ...users.ann, roles: 'USER' },
      bob: { ...users.bob, disabled: true },
      sue: { passwordHash: await hash('other', 4) },
    });
    const whoAre = (...cookies) =>
      Promise.all(
        visitors.map((visitor) =>
          Object.assign(visitor, { port })
            .copy(...cookies)
            .who(),
        ),
      );
    expect(await Object.assign(visitors[0], { port }).who('/admin/a')).toBe(403);
    expect([await whoAre('gatechain'), await whoAre('gatechain-remember')]).toEqual([
      ['ann', 401, 401, 401],
      ['ann', 401, 401, 401],
    ]);
    // Enabling the user again revives no login, even one that was not used while they were disabled.
    const again = await open(users);
    const sue = again.newVisitor();
    await sue.logIn('sue', { remember: 'on' });
    await open({ ...users, sue: { ...users.sue, disabled: true } });
    const last = await open(users);
    expect([
      await Object.assign(sue, { port: last.port }).who(),
      await Object.assign(unused, { port: last.port }).who(),
    ]).toEqual([401, 401]);
  });

  test("follow a custom directory's find, and give 503 while it is down", async () => {
    const wait = clock();
    let row = { name: 'ann', version: 'first', passwordHash: 'PRIVATE' };
    const find = vi.fn(async () => (row instanceof Error ? Promise.reject(row) : row));
    const { visitor } = await start({
      ...withForm(),
      directories: { staff: { type: 'custom', verify: () => row, find } },
    });
    await visitor.logIn('ann');
    expect([await visitor.who(), await visitor.who(), find.mock.calls.length]).toEqual(['ann', 'ann', 1]);
    const after = async (next, path) => {
      row = next;
      wait(1);
      return visitor.who(path);
    };
    expect(await after({ ...row, roles: 'ADMIN' }, '/admin/a')).toBe('ann');
    expect([await after(new Error('down')), await visitor.who('/public/a')]).toEqual([503, null]);
    expect(await after({ name: 'ann', version: 'second' })).toBe(401);
  });

  test('are given in a header to a program, and never to a page that does not ask', async () => {
    const { call, port } = await start(
      withForm({}, { csrf: { token: true } }, { session: { header: 'X-Session-Id' } }),
    );
    const body = JSON.stringify({ username: 'ann', password: 'wonder' });
    const { headers } = await call('POST /login', JSON_BODY, body);
    const session = { 'x-session-id': headers['x-session-id'] };
    expect(headers['set-cookie']).toBeUndefined();
    const { json } = await call('POST /a', { ...session, origin: 'https://other.example' });
    expect([json.user, json.headers['x-session-id']]).toEqual(['ann', undefined]);
    expect([(await call('POST /logout', session)).status, (await call('GET /a', session)).status]).toEqual([204, 401]);

    const page = visitorOf(port, { 'sec-fetch-site': 'same-origin' });
    const { csrfToken } = (await page.call('GET /login', { accept: 'application/json' })).json;
    const answer = await page.call('POST /login', { ...JSON_BODY, 'x-csrf-token': csrfToken }, body);
    expect([answer.headers['x-session-id'], page.jar.has('gatechain')]).toEqual([undefined, true]);
    expect((await page.call('POST /a', { 'x-csrf-token': answer.json.csrfToken })).status).toBe(200);
  });
});

describe('remember-me', () => {
  async function remembered(more = {}) {
    const app = await start(withForm({ rememberMe: true }, {}, more));
    await app.visitor.logIn('ann', { remember: 'on' });
    app.events.length = 0;
    return { ...app, closed: () => app.visitor.copy('gatechain-remember') };
  }

  test.each([{ type: 'memory' }, { type: 'sqlite' }])(
    'lets parallel requests in, with one event and one session, on $type',
    async ({ type }) => {
      const store = type === 'sqlite' ? { type, path: `${folderWith()}/store.db` } : { type };
      const { closed, events, visitor } = await remembered({ store, session: { maxPerUser: 1, whenFull: 'refuse' } });
      const tabs = Array.from({ length: 12 }, closed);
      expect(await Promise.all(tabs.map((tab) => tab.who()))).toEqual(tabs.map(() => 'ann'));
      expect(events).toMatchObject([['login', { name: 'ann', remembered: true }]]);
      expect(new Set(tabs.map(({ jar }) => JSON.stringify([...jar]))).size).toBe(1);
      expect(tabs[0].jar.get('gatechain-remember')).not.toBe(visitor.jar.get('gatechain-remember'));
      expect([await tabs[0].who(), await tabs[0].copy('gatechain-remember').who()]).toEqual(['ann', 'ann']);
    },
  );

  test('ends, with its sessions, when a used token comes back later', async () => {
    const wait = clock();
    const { closed, logs } = await remembered();
    const [thief, owner] = [closed(), closed()];
    expect(await thief.who()).toBe('ann');
    wait(1);
    expect([await owner.who(), await thief.who()]).toEqual([401, 401]);
    expect(logs).toContainEqual(expect.objectContaining({ msg: 'stolen cookie', user: 'ann' }));
  });

  test('ends at its lifetime, however often it is used, and is off without the box', async () => {
    const wait = clock();
    const { closed, newVisitor } = await remembered();
    const visitor = closed();
    wait(29 * 24 * 60);
    expect(await visitor.who()).toBe('ann');
    wait(2 * 24 * 60);
    expect(await visitor.who()).toBe(401);
    const odd = JSON.stringify({ username: 'bob', password: 'wonder', remember: { toString: 1 } });
    expect((await newVisitor().call('POST /login', JSON_BODY, odd)).headers['set-cookie']).toHaveLength(1);
  });

  test('does not bring back a session that a newer login has ended', async () => {
    const { visitor, newVisitor } = await remembered({ session: { maxPerUser: 1 } });
    await newVisitor().logIn('ann');
    expect(await visitor.who()).toBe(401);
  });

  test('is refused at start with a directory that cannot say whether a user is still there', async () => {
    const policy = {
      ...withForm({ rememberMe: true }),
      directories: { staff: { type: 'custom', verify: () => null } },
    };
    await expect(createGate(policy)).rejects.toThrow(/Give the directory a `find` function/);
  });
});

describe('acting as another user', () => {
  const actAs = { access: { role: 'SUPPORT' }, users: { not: { role: 'ADMIN' } } };

  test('is refused to others, for users out of bounds, and after remember-me', async () => {
    const { visitor, newVisitor } = await start(withForm({ actAs, rememberMe: true }));
    const status = async (who, username) => (await who.post('/act-as', { username })).status;
    const bob = newVisitor();
    await Promise.all([bob.logIn('bob'), visitor.logIn('sue', { remember: 'on' })]);
    expect([
      await status(newVisitor(), 'bob'),
      await status(bob, 'sue'),
      await status(visitor, 'ann'),
      await status(visitor, 'nobody'),
    ]).toEqual([401, 403, 403, 403]);
    const later = visitor.copy('gatechain-remember');
    expect([await later.who(), await status(later, 'bob')]).toEqual(['sue', 401]);
  });

  test('tells the upstream who is really there, and ends when they may no longer', async () => {
    let may = true;
    const { visitor } = await start(withForm({ actAs: { ...actAs, access: () => may } }), 'gateway');
    await visitor.logIn('sue');
    expect((await visitor.call('GET /a', { 'x-auth-actor': 'ann' })).json.headers['x-auth-actor']).toBeUndefined();
    const before = visitor.copy();
    await visitor.post('/act-as', { username: 'bob' });
    expect((await visitor.call('GET /a')).json.headers).toMatchObject({
      'x-auth-user': 'bob',
      'x-auth-roles': 'USER',
      'x-auth-actor': 'sue',
    });
    may = false;
    expect([await visitor.who(), await before.who()]).toEqual([401, 401]);
  });
});

describe('before the start', () => {
  const findings = (policy) =>
    createGate(policy, { logger: false }).then(
      () => [],
      (error) => error.findings,
    );

  test.each([
    [{ page: true }, '/login'],
    [{ page: '/signin' }, '/signin'],
    [{ failurePage: '/sorry' }, '/sorry'],
  ])("a page of the application's own that needs a login is a loop (%j)", async (form, url) => {
    expect(await findings(withForm(form))).toMatchObject([{ code: 'redirect-loop', example: { url } }]);
    expect(await findings(withForm(form, { rules: [{ match: `GET ${url}`, access: 'permitAll' }, ...RULES] }))).toEqual(
      [],
    );
    expect(await findings(withForm(form, { rules: RULES[0] }))).toMatchObject([{ code: 'unreachable-endpoint' }]);
  });

  test('a login that falls to another chain, to ignore or to another mechanism is an error', async () => {
    const { chains, mechanisms } = withForm();
    for (const more of [
      { chains: [{ match: 'POST /login', rules: { access: 'permitAll' } }, chains] },
      { ignore: 'POST /login' },
      { mechanisms: { ...mechanisms, other: mechanisms.web }, chains: { ...chains, authenticate: ['web', 'other'] } },
    ])
      expect((await findings(withForm({}, {}, more)))[0]).toMatchObject({
        code: 'unreachable-endpoint',
        message: expect.stringContaining('POST /login'),
      });
  });

  test.each([
    [{ loginPath: '/logout' }, {}, /two uses for the path/],
    [{ loginPath: 'login' }, {}, /not a plain path/],
    [{ landing: '//evil.example' }, {}, /not a URL of this site/],
    [{ extraFields: 'password' }, {}, /two uses for the field/],
    [{ throttle: { perAccount: 2 } }, {}, /too small/],
    [{}, { session: { cookie: false } }, /needs a header/],
    [{}, { session: { idle: '0s' } }, /not usable/],
  ])('%j %j is refused', async (form, more, message) => {
    expect((await findings(withForm(form, {}, more)))[0].message).toMatch(message);
  });

  test('explain, the invariants and diff know the endpoints', async () => {
    const gate = await createTestGate(withForm());
    expect(gate.explain({ method: 'POST', url: '/login' })).toMatchObject({ outcome: 'endpoint', rule: null });
    expect(gate.explain({ method: 'GET', url: '/a', headers: PAGE })).toMatchObject({
      outcome: 'challenge',
      status: 302,
    });
    const invariants = { match: 'POST /**', requires: 'authenticated' };
    const open = withForm(
      {},
      { rules: [{ match: 'POST /login', access: 'permitAll' }, { access: 'authenticated' }] },
      { invariants, paths: { case: 'sensitive', trailingSlash: 'significant' } },
    );
    expect(prove(compileOffline(open))[0].result).toBe('passed');
    expect(
      diff(compileOffline(withForm()), compileOffline(withForm({}, {}, { session: { idle: '1h' } }))),
    ).toMatchObject([{ kind: 'changed' }]);
  });
});

test("a check never serves a login's page, and never logs anyone out", async () => {
  const listen = await freePort();
  const { port } = await openGateway(withForm({}, {}, { trustedProxies: '127.0.0.1' }), {
    forwardAuth: { listen, proxy: 'caddy' },
  });
  const visitor = visitorOf(port);
  await visitor.logIn('ann');
  const check = (method, uri) =>
    send(listen, 'GET /', {
      'x-forwarded-method': method,
      'x-forwarded-uri': uri,
      cookie: `gatechain=${visitor.jar.get('gatechain')}`,
    });
  expect([(await check('GET', '/login')).status, (await check('POST', '/logout')).status]).toEqual([403, 403]);
  expect((await check('GET', '/a')).headers).toMatchObject({ 'x-auth-user': 'ann', cookie: '' });
});
