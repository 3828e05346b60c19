import { expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { serve } from '../support/hosts.js';
import { freePort, listen } from '../support/http.js';
import { actOnLoginPage, alertOf, headingOf, logIn } from '../support/journeys.js';
import { ModelBrowser } from '../support/model-browser.js';
import { startOidcWithFactors } from '../support/oidc.js';
import { inSeconds } from '../support/tokens.js';

const rules = [
  { match: '/two', access: { factors: 2 } },
  { match: '/recent', access: { loggedInWithin: '15m' } },
  { match: '/both', access: { factors: 2, loggedInWithin: '15m' } },
  { access: 'authenticated' },
];
const NO_FACTOR = 'This page needs a second factor, and the login service has not confirmed one.';

/** The `prompt` of each request to the provider on the way to this page. */
const promptsOf = ({ visited }) =>
  visited.filter((url) => url.includes('/auth?')).map((url) => new URL(url).searchParams.get('prompt'));

/** A site at which ann has logged in with a password. */
async function start(keys = {}, provider = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const op = Object.assign(await startOidcWithFactors(url), provider);
  const sso = {
    type: 'oidc',
    issuer: op.issuer,
    clientId: 'shop',
    clientSecret: 'PRIVATE',
    twoFactorAcr: 'gold',
    ...keys,
  };
  const handler = (req, res) => res.end(`<h1>${req.url} for ${req.principal.name}</h1>`);
  const policy = { mechanisms: { sso }, chains: { authenticate: 'sso', rules } };
  const app = await serve('node', policy, { ports: [port], handler });
  const browser = new ModelBrowser((to) => ({ port: to.port }));
  const tab = await logIn(await browser.open(`${url}/a`));
  const cookie = () => `gatechain=${browser.jar.cookies.find(({ name }) => name === 'gatechain').value}`;
  const status = async (path, session = cookie()) => (await app.call(`GET ${path}`, { cookie: session })).status;
  /** Opens a page, and gives the parameters with which the browser is sent to the provider. */
  async function open(path) {
    const request = (await tab.open(url + path)).visited.find((one) => one.startsWith(`${op.issuer}/auth?`));
    const { acr_values, max_age, prompt } = Object.fromEntries(new URL(request).searchParams);
    return { acr_values, max_age, prompt };
  }
  return { ...app, op, url, policy, browser, tab, cookie, status, open };
}

test('a second factor is asked for by acr_values, and the browser returns under a new session id', async () => {
  const { op, tab, open, cookie, status, call, gate } = await start();
  const [before, events] = [cookie(), []];
  gate.on('stepUp', ({ principal }) => events.push(principal.authentication.factors));
  const { headers, json } = await call('GET /two', { cookie: before });
  expect([headers['www-authenticate'], json.loginUrl]).toEqual([
    expect.stringContaining('acr_values="gold"'),
    '/login/sso?factors=2',
  ]);
  op.factor = true;
  expect(await open('/two?b=1')).toEqual({ acr_values: 'gold' });
  expect(headingOf(await logIn(tab))).toBe('/two?b=1 for ann');
  expect([await status('/two'), await status('/a', before), events]).toEqual([200, 401, [2]]);
});

test('without twoFactorAcr, the provider is asked for a new login, whose amr counts', async () => {
  const { op, tab, open } = await start({ twoFactorAcr: undefined });
  op.amr = ['pwd', 'otp'];
  expect(await open('/two')).toEqual({ prompt: 'login' });
  expect(headingOf(await logIn(tab))).toBe('/two for ann');
});

test('a recent login is asked for by max_age, and the factor from before stays until the session ends', async () => {
  const advance = clock();
  const { op, tab, open, status, gate, policy } = await start();
  await gate.reload({ ...policy, session: { lifetime: '25m' } });
  // The provider states the time only when it is asked, and needs nothing from the person for that.
  expect([await open('/recent'), headingOf(tab)]).toEqual([{ max_age: '840' }, '/recent for ann']);
  op.factor = true;
  expect(await open('/both')).toEqual({ acr_values: 'gold' });
  expect(headingOf(await logIn(tab))).toBe('/both for ann');
  advance(16);
  op.factor = false;
  expect([await open('/both'), headingOf(tab)]).toEqual([{ max_age: '840' }, 'Sign-in']);
  expect(headingOf(await logIn(tab))).toBe('/both for ann');
  advance(10);
  expect(await status('/a')).toBe(401);
});

test.each([
  ['gives one factor', {}],
  ['refuses', { error: 'unmet_authentication_requirements' }],
  ['says that the person has cancelled', { error: 'access_denied' }],
])('if the provider %s, a page says so, the session stays, and the person can try again', async (_what, provider) => {
  const { op, tab, open, cookie, status } = await start();
  const before = cookie();
  Object.assign(op, provider);
  await open('/two');
  await actOnLoginPage(tab);
  // An error is the provider's or the person's decision, so only an answer with one factor is repeated.
  expect(headingOf(tab) === 'Sign-in').toBe(op.error === undefined);
  await logIn(tab);
  expect([tab.page.status, alertOf(tab), cookie(), await status('/a'), await status('/two')]).toEqual([
    401,
    NO_FACTOR,
    before,
    200,
    401,
  ]);
  Object.assign(op, { factor: true, error: undefined });
  expect((await tab.follow('Try again')).visited.join()).toContain('prompt=login');
  expect(headingOf(await logIn(tab))).toBe('/two for ann');
});

test('a provider that ignores acr_values is asked again for a new login, without an error page', async () => {
  const { op, tab, url, logs } = await start({}, { ignoresAcr: true });
  op.factor = true;
  expect(promptsOf(await tab.open(`${url}/two?b=1`))).toEqual([null, 'login']);
  expect(logs.at(-1).reason).toContain('asked for acr "gold", and received acr "silver" and amr ["pwd"]');
  expect(headingOf(await logIn(tab))).toBe('/two?b=1 for ann');
});

test.each([
  ['twice', {}, '/two', [null, 'login']],
  ['twice for a recent login', {}, '/recent', [null, 'login']],
  ['once without twoFactorAcr', { twoFactorAcr: undefined }, '/two', ['login']],
  ['once if authorizeParams forces a login', { authorizeParams: { prompt: 'login' } }, '/two', ['login']],
  ['once after Try again', {}, '/login/sso?next=/two&factors=2&retry=1', ['login']],
])('a provider that always answers from its session is asked %s', async (_how, keys, path, prompts) => {
  const { op, tab, url, status } = await start(keys);
  op.droppedParams = ['acr_values', 'max_age', 'prompt'];
  const page = await tab.open(url + path);
  expect([promptsOf(page), page.status, await status('/a')]).toEqual([prompts, 401, 200]);
  expect(alertOf(tab)).toContain('This page needs');
});

test('the log tells a wrong twoFactorAcr from a missing factor, within a limit', async () => {
  const { op, tab, open, logs } = await start({ twoFactorAcr: ['mfa', 'high'] });
  Object.assign(op, { factor: true, amr: ['a\n'.repeat(500)] });
  await open('/two');
  await logIn(tab);
  const { reason } = logs.at(-1);
  expect(reason).toContain('asked for acr "mfa high", and received acr "gold" and amr ["a\\na');
  expect(reason.length).toBeLessThan(600);
});

test('an answer to a request from which max_age was removed is refused', async () => {
  const advance = clock();
  const { tab, browser, url, status, logs } = await start();
  advance(16);
  const { location } = (await browser.fetch(new URL(`${url}/login/sso?next=/recent&max_age=900&retry=1`))).headers;
  await tab.open(location.replace('max_age=840', 'other=1').replace('prompt=login', 'other=2'));
  expect([alertOf(tab), logs.at(-1).reason, await status('/recent')]).toEqual([
    expect.stringContaining('needs a recent login'),
    expect.stringContaining('no login within 900s'),
    401,
  ]);
});

test('a provider that cannot be reached, or that answers without the state, causes no loop', async () => {
  const { op, tab, url, gate, policy, browser } = await start({ landing: '/two' });
  const { port } = await listen((_req, res) =>
    res.writeHead(302, { location: `${url}/login/sso/callback?error=invalid_request` }).end(),
  );
  browser.route = (to) => ({ port: to.hostname === 'localhost' ? port : to.port });
  await tab.open(`${url}/two`);
  expect(alertOf(tab)).toBe(NO_FACTOR);
  op.isDown = true;
  await gate.reload({ ...policy });
  const { status, text } = await tab.open(`${url}/two`);
  expect([status, text]).toEqual([503, expect.stringContaining('cannot be reached')]);
});

test("another user's answer adds nothing to this user's session, and takes nothing from it", async () => {
  const advance = clock();
  const { op, tab, open, browser, status, cookie } = await start();
  const answerAsBob = async (path) => {
    browser.jar.cookies = browser.jar.cookies.filter(({ scope }) => scope !== 'localhost');
    await open(path);
    return logIn(tab, 'bob');
  };
  expect([alertOf(await answerAsBob('/two')), await status('/a')]).toEqual([NO_FACTOR, 200]);
  browser.jar.cookies = browser.jar.cookies.filter(({ scope }) => scope !== 'localhost');
  op.factor = true;
  await open('/two');
  expect(headingOf(await logIn(tab))).toBe('/two for ann');
  const anns = cookie();
  op.factor = false;
  advance(16);
  expect(headingOf(await answerAsBob('/recent'))).toBe('/recent for bob');
  expect([await status('/two'), await status('/a', anns)]).toEqual([401, 401]);
});

test('neither UserInfo nor a refresh of the tokens makes a session stronger or newer', async () => {
  const advance = clock();
  const profile = { amr: ['mfa'], acr: 'gold', auth_time: inSeconds(0) };
  const { op, status, open } = await start({ relay: true, accessTokenClaims: ['amr', 'auth_time'] }, { profile });
  expect([await status('/two'), await status('/recent')]).toEqual([401, 401]);
  await open('/recent');
  advance(10);
  expect(await status('/recent')).toBe(200);
  advance(6);
  profile.auth_time = inSeconds(0);
  expect([await status('/a'), await status('/two'), await status('/recent')]).toEqual([200, 401, 401]);
  expect(op.tokenRequests.filter(({ grant_type }) => grant_type === 'refresh_token')).toHaveLength(2);
});
