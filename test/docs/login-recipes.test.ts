import { loadPolicy } from 'gatechain';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { docExample, folderWith, loadYaml } from '../support/files.js';
import { HOSTS, serve } from '../support/hosts.js';
import { basic, bearer, listen } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { serveRecipe } from '../support/recipes.js';
import { startIssuer } from '../support/tokens.js';
import { JSON_BODY, PAGE, users, visitorOf } from '../support/visitor.js';

const { passwordHash } = users.ann;
const ANN = JSON.stringify({ username: 'ann', password: 'wonder' });
const where = ({ status, headers }) => [status, headers.location];

describe.each(HOSTS)('login recipes in %s', (host) => {
  async function recipe(id, env = {}, change = {}) {
    const files = { 'people.mjs': docExample('people-module') };
    const policy = await loadYaml(docExample(id), { ANN_HASH: passwordHash, BOB_HASH: passwordHash, ...env }, files);
    const app = await serve(host, Object.assign(policy, change));
    return { ...app, visitor: visitorOf(app.port) };
  }

  test('pages are redirected and come back, scripts get 401 and log in with JSON, and a token works beside the cookie', async () => {
    const issuer = await startIssuer();
    const { visitor, call, port } = await recipe('pages-and-scripts', { ISSUER: issuer.url });
    expect([(await visitor.call('GET /orders?a=1', PAGE)).status, await visitor.who()]).toEqual([302, 401]);
    expect(where(await visitor.logIn('ann'))).toEqual([303, '/orders?a=1']);

    const script = visitorOf(port);
    expect((await script.call('POST /login', JSON_BODY, ANN.replace('wonder', 'x'))).json.code).toBe(
      'invalid_credentials',
    );
    expect((await script.call('POST /login', JSON_BODY, ANN)).json.principal).toMatchObject({
      name: 'ann',
      via: 'web',
    });
    const foreign = { origin: 'https://other.example' };
    expect((await script.call('POST /orders', foreign)).json.code).toBe('csrf');
    expect((await call('POST /orders', { ...foreign, ...bearer(await issuer.token()) })).status).toBe(200);

    const leave = (who, page) => who.post('/logout', {}, { referer: `http://127.0.0.1:${port}${page}` });
    const stale = visitor.copy();
    expect([where(await leave(visitor, '/news/1?a')), where(await leave(script, '/orders'))]).toEqual([
      [303, '/news/1?a'],
      [303, '/login?loggedOut'],
    ]);
    expect([(await stale.call('GET /orders', PAGE)).status, await stale.who(), await stale.who('/news/1')]).toEqual([
      302,
      401,
      null,
    ]);
  });

  test('a wrong API password is a plain 401', async () => {
    const { call } = await recipe('api-without-dialog');
    const { status, headers } = await call('GET /api/a', { ...PAGE, ...basic('ann', 'x') });
    expect([status, headers.location, headers['www-authenticate']]).toEqual([401, undefined, undefined]);
    expect((await call('GET /api/a', basic('ann', 'wonder'))).status).toBe(200);
  });

  test('each area has its own login, and people land by role', async () => {
    const { visitor } = await recipe('admin-login');
    expect(where(await visitor.call('GET /admin/a', PAGE))).toEqual([302, '/admin/login?next=/admin/a']);
    const landing = async (...args) => (await visitor.logIn(...args)).headers.location;
    expect([await landing('ann'), await landing('bob'), await landing('ann', {}, '/admin/login')]).toEqual([
      '/reports',
      '/user',
      '/admin',
    ]);
  });

  test('remember-me gives one event, and a sensitive page asks for the password again', async () => {
    const { visitor, gate } = await recipe('remember-me');
    await visitor.logIn('ann', { remember: 'on' });
    const listener = vi.fn();
    gate.on('login', listener);
    visitor.jar.delete('gatechain');
    expect(where(await visitor.call('GET /account/a', PAGE))).toEqual([302, '/login?next=/account/a']);
    expect([await visitor.who(), await visitor.who('/account/a')]).toEqual(['ann', 401]);
    expect(listener.mock.calls).toMatchObject([[{ principal: { name: 'ann', remembered: true } }]]);
    expect([where(await visitor.logIn('ann')), await visitor.who('/account/a')]).toEqual([[303, '/account/a'], 'ann']);
  });

  test.each([
    [{}, [303, 401, 'ann']],
    [{ session: { maxPerUser: 1, whenFull: 'refuse' } }, [403, 'ann', 401]],
  ])('a user has one session, over HTTPS (%j)', async (change, expected) => {
    const { port, call } = await recipe('one-session', {}, change);
    expect([(await call('GET /login')).status, (await call('GET /news/1')).status]).toEqual([308, 200]);
    const [first, second] = [1, 2].map(() => visitorOf(port, { 'x-forwarded-proto': 'https' }));
    await first.logIn('ann');
    expect([(await second.logIn('ann')).status, await first.who(), await second.who()]).toEqual(expected);
  });

  test("the application's own page posts its own fields, and the directory gets the tenant", async () => {
    const people = await listen(async (req, res) =>
      res.writeHead(String(await req.toArray()) === 'tenant=acme&username=ann&password=wonder' ? 200 : 401).end(),
    );
    vi.stubEnv('PEOPLE_URL', people.url);
    onTestFinished(() => vi.unstubAllEnvs());
    const { visitor } = await recipe('own-login-page');
    expect([where(await visitor.call('GET /a', PAGE)), await visitor.who('/signin')]).toEqual([
      [302, '/signin?next=/a'],
      null,
    ]);
    const logIn = (tenant) => visitor.post('/login', { email: 'ann', secret: 'wonder', tenant });
    expect(where(await logIn('other'))).toEqual([303, '/signin?error=invalid_credentials&next=/a']);
    expect([where(await logIn('acme')), await visitor.who()]).toEqual([[303, '/a'], 'acme/ann']);
  });

  test('an app keeps its session in a header', async () => {
    const { call } = await recipe('session-header');
    const { headers } = await call('POST /login', JSON_BODY, ANN);
    const { json } = await call('GET /a', { 'x-session-id': headers['x-session-id'] });
    expect([json.user, headers['set-cookie']]).toEqual(['ann', undefined]);
  });

  test('support acts as a user, is shown and logged, and comes back', async () => {
    const { visitor, logs } = await recipe('act-as');
    await visitor.logIn('ann');
    expect((await visitor.call('POST /act-as', JSON_BODY, '{"username":"bob"}')).json.principal).toMatchObject({
      name: 'bob',
      actor: 'ann',
      roles: [],
    });
    expect([await visitor.who(), await visitor.who('/payments/1')]).toEqual(['bob', 403]);
    await visitor.post('/act-as');
    expect(await visitor.who('/payments/1')).toBe('ann');
    expect(logs.filter(({ msg }) => msg === 'actAs').map(({ user, actor }) => [user, actor])).toEqual([
      ['bob', 'ann'],
      ['ann', undefined],
    ]);
  });
});

test('the shortest login takes the users of the command', async () => {
  const text = docExample('login-page');
  const cwd = folderWith({ 'gatechain.yaml': text });
  await runCli(['users', 'add', 'ann'], { cwd, input: 'wonder' });
  const visitor = visitorOf((await serve('gateway', await loadPolicy(`${cwd}/gatechain.yaml`))).port);
  await visitor.call('GET /orders', PAGE);
  expect([where(await visitor.logIn('ann')), await visitor.who()]).toEqual([[303, '/orders'], 'ann']);
});

test('users reach their own records alone', async () => {
  const issuer = await startIssuer();
  const { call } = await serveRecipe('own-records', { ISSUER: issuer.url });
  const status = async (claims) => (await call('GET /users/ann/a', bearer(await issuer.token(claims)))).status;
  expect([await status({}), await status({ sub: 'bob' }), await status({ sub: 'bob', roles: 'ADMIN' })]).toEqual([
    200, 403, 200,
  ]);
});
