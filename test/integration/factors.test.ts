import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { accessibilityProblems, openPage } from '../support/browser.js';
import { totpCode, withFactors } from '../support/factors.js';
import { docExample, folderWith, ROOT } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { basic, freePort, listen } from '../support/http.js';
import { behindProxy, startProxy } from '../support/proxies.js';
import { users } from '../support/visitor.js';

const OWN_SCRIPT = docExample('passkey-button');

function application(req, res) {
  const user = req.principal?.name ?? (req.headers['x-auth-user'] || 'nobody');
  res.writeHead(200, { 'content-type': 'text/html' });
  res.end(`<h1>${req.url} for ${user}</h1>${req.url.startsWith('/public/login') ? OWN_SCRIPT : ''}`);
}

const policyOf = (form = {}, chain = {}, more = {}) =>
  withFactors({ secondFactors: ['totp', 'passkey'], rememberMe: true, ...form }, chain, more);

/** Moves the gate's calendar on by minutes. It keeps running, since the tests' own waits go by it. */
function runningClock() {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  return (minutes) => vi.setSystemTime(Date.now() + minutes * 60_000);
}

/** A person at a browser with a virtual authenticator. It answers autofill at once, so that is off until asked for. */
async function visit(url, { verifies = true, ...options } = {}) {
  const page = await openPage({ ignoreHTTPSErrors: true, ...options });
  await page.addInitScript(() => {
    if (window.PublicKeyCredential && !localStorage.autofill)
      PublicKeyCredential.isConditionalMediationAvailable = undefined;
  });
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('WebAuthn.enable');
  const { authenticatorId } = await devtools.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: verifies,
      isUserVerified: verifies,
    },
  });
  const shows = (text, role = undefined) =>
    (role ? page.getByRole(role) : page.locator('h1')).filter({ hasText: text }).waitFor();
  const press = (name) => page.getByRole('button', { name }).or(page.getByRole('link', { name })).click();
  const enter = async (label, text) => {
    await page.getByLabel(label, { exact: true }).fill(text);
    await page.keyboard.press('Enter');
  };
  const person = {
    page,
    shows,
    press,
    enter,
    authenticator: (method, more = {}) => devtools.send(`WebAuthn.${method}`, { authenticatorId, ...more }),
    open: (path) => page.goto(url + path),
    /** Opens a page without the cookies of any earlier login. */
    async return(path) {
      await page.context().clearCookies();
      await page.goto('about:blank');
      await page.goto(url + path, { waitUntil: 'commit' });
    },
    async logIn(name = 'ann') {
      await page.getByLabel('Username').fill(name);
      await enter('Password', 'wonder');
    },
    /** From the login page to the recovery codes. */
    async setUp(kind) {
      await person.open('/two');
      await person.logIn();
      await press(kind === 'totp' ? 'Set up an authenticator app' : 'Set up a passkey');
      const key = kind === 'totp' ? await page.locator('#key').textContent() : undefined;
      await (key ? enter('Code', totpCode(key)) : press('Create a passkey'));
      await shows('Recovery codes');
      const recoveryCodes = await page.locator('li').allTextContents();
      await press('Continue');
      await shows('/two for ann');
      return { key, recoveryCodes };
    },
  };
  return person;
}

async function start(policy = policyOf(), options = {}) {
  const app = await serve('gateway', policy, { handler: application });
  return { app, ann: await visit(`http://localhost:${app.port}`, options) };
}

describe('TOTP', () => {
  test('set-up from the QR code, step-up, a recovery code and a confirmed password, all without scripts', async () => {
    const passMinutes = runningClock();
    const { ann } = await start(policyOf(), { javaScriptEnabled: false, colorScheme: 'dark' });
    await ann.open('/admin/a?b=1#c');
    await ann.page.locator('noscript p').waitFor();
    expect(await ann.page.getByRole('button').allTextContents()).toEqual(['Log in']);
    await ann.logIn();
    await ann.press('Set up an authenticator app');
    await ann.page.locator('.qr').waitFor();
    const path = join(folderWith({}), 'page.png');
    await ann.page.screenshot({ path });
    const uri = new URL(execFileSync('zbarimg', ['--quiet', '--raw', '--nodbus', path], { encoding: 'utf8' }));
    expect([uri.protocol, uri.host, uri.pathname]).toEqual(['otpauth:', 'totp', '/localhost:ann']);
    const key = uri.searchParams.get('secret');
    const firstCode = totpCode(key);
    await ann.enter('Code', firstCode);
    await ann.shows('Recovery codes');
    const [recoveryCode] = await ann.page.locator('li').allTextContents();
    await ann.press('Continue');
    await ann.shows('/admin/a?b=1 for ann');

    await ann.return('/admin/a#c');
    await ann.logIn();
    await ann.enter('Code', firstCode);
    await ann.shows('has been used', 'alert');
    passMinutes(1);
    await ann.enter('Code', totpCode(key));
    await ann.shows('/admin/a for ann');
    expect(ann.page.url()).toMatch(/#c$/);

    passMinutes(20);
    await ann.open('/both');
    expect(await ann.page.getByLabel('Username').inputValue()).toBe('ann');
    await ann.enter('Password', 'wonder');
    await ann.shows('/both for ann');

    for (const result of [['/two for ann'], ['has been used', 'alert']]) {
      await ann.return('/two');
      await ann.logIn();
      await ann.page.getByText('Use a recovery code').click();
      await ann.enter('Recovery code', recoveryCode.toUpperCase());
      await ann.shows(...result);
    }
  });
});

test.each(['totp', 'passkey'])('under alwaysAskFactor, a password gives no page before the %s', async (kind) => {
  const passMinutes = runningClock();
  const { ann } = await start(policyOf({ alwaysAskFactor: true }));
  const { key } = await ann.setUp(kind);
  passMinutes(1);
  await ann.return('/a');
  await ann.logIn();
  await ann.shows('Second factor');
  for (const path of ['/login/factor/totp', '/login/factor/passkey', '/a']) {
    await ann.open(path);
    await ann.shows('Log in');
  }
  await ann.logIn();
  await (key ? ann.enter('Code', totpCode(key)) : ann.press('Use a passkey'));
  await ann.shows('/a for ann');
});

describe('a passkey', () => {
  test('is a second factor, a login by button and by autofill, and a recent login', async () => {
    const passMinutes = runningClock();
    const { ann } = await start(policyOf({}, { csrf: { token: true } }));
    await ann.setUp('passkey');
    await ann.open('/login/factor/passkey');
    await ann.press('Create a passkey');
    await ann.shows('has a passkey for your account already', 'alert');

    await ann.return('/admin/a');
    await ann.logIn();
    await ann.press('Use a passkey');
    await ann.shows('/admin/a for ann');

    await ann.return('/both#c');
    await ann.page.getByLabel('Remember me').check();
    passMinutes(10);
    await ann.press('Log in with a passkey');
    await ann.shows('/both for ann');
    expect(ann.page.url()).toMatch(/#c$/);
    expect((await ann.page.context().cookies()).some(({ name }) => /remember/.test(name))).toBe(true);

    passMinutes(20);
    await ann.open('/both');
    await ann.press('Log in with a passkey');
    await ann.shows('/both for ann');

    await ann.page.evaluate(() => localStorage.setItem('autofill', 'on'));
    await ann.return('/admin/b');
    await ann.shows('/admin/b for ann');
  });

  test('autofill renews its challenge, and gives way to the button and to the password', async () => {
    const { ann } = await start();
    await ann.setUp('passkey');
    await ann.page.evaluate(() => localStorage.setItem('autofill', 'on'));
    await ann.authenticator('setAutomaticPresenceSimulation', { enabled: false });
    await ann.page.clock.install();
    const asksAfter = (action) => Promise.all([ann.page.waitForResponse(/\/login\/passkey$/), action()]);
    await asksAfter(() => ann.return('/a'));
    expect(await ann.page.getByLabel('Username').getAttribute('autocomplete')).toBe('username webauthn');
    let renewals = 0;
    ann.page.on('request', () => renewals++);
    await expect
      .poll(() => ann.page.clock.fastForward('04:30').then(() => renewals), { timeout: 15_000 })
      .toBeGreaterThan(0);
    await ann.logIn('bob');
    await ann.shows('/a for bob');
    await asksAfter(() => ann.return('/a'));
    await ann.authenticator('setAutomaticPresenceSimulation', { enabled: true });
    await ann.page.evaluate(() => document.querySelector('#passkey-form button')?.click()).catch(() => {});
    await ann.shows('/a for ann');
  });

  test('without user verification is one factor, and the password is the other', async () => {
    const { ann } = await start();
    await ann.setUp('passkey');
    await ann.authenticator('setResponseOverrideBits', { isBadUV: true });
    await ann.return('/two');
    await ann.press('Log in with a passkey');
    await ann.page.getByText('not enough by itself').waitFor();
    await ann.open('/a');
    await ann.shows('/a for ann');
    await ann.open('/two');
    await ann.enter('Password', 'wonder');
    await ann.shows('/two for ann');
  });

  test('on a key without a PIN is a second factor', async () => {
    const { ann } = await start(policyOf(), { verifies: false });
    await ann.setUp('passkey');
    await ann.return('/two');
    await ann.logIn();
    await ann.press('Use a passkey');
    await ann.shows('/two for ann');
  });

  test('is refused with a bad signature, as an older copy, and for a removed user', async () => {
    const { app, ann } = await start();
    await ann.setUp('passkey');
    const [credential] = (await ann.authenticator('getCredentials')).credentials;
    const refusal = async () => {
      await ann.return('/a');
      await ann.press('Log in with a passkey');
      await ann.shows('was not accepted', 'alert');
      return app.logs.findLast(({ code }) => code === 'invalid_credentials').reason;
    };
    await ann.authenticator('setResponseOverrideBits', { isBogusSignature: true });
    await refusal();
    await ann.authenticator('setResponseOverrideBits');
    await ann.press('Log in with a passkey');
    await ann.shows('/a for ann');
    await ann.authenticator('clearCredentials');
    await ann.authenticator('addCredential', { credential });
    expect(await refusal()).toContain('counter');
    await ann.authenticator('clearCredentials');
    await ann.authenticator('addCredential', { credential: { ...credential, signCount: 99 } });
    await app.gate.reload(policyOf({}, {}, { directories: { staff: { type: 'static', users: { bob: users.bob } } } }));
    expect(await refusal()).toContain('disabled or removed');
    await ann.logIn('bob');
    await ann.shows('/a for bob');
  });

  test("logs in on the manual's own login page", async () => {
    const { app, ann } = await start();
    await ann.setUp('passkey');
    await app.gate.reload(policyOf({ page: '/public/login' }, { csrf: { token: true } }));
    await ann.return('/two');
    await ann.page.waitForLoadState();
    await ann.press('Log in with a passkey');
    await ann.shows(/^\/two for ann/);
  });

  test.each(['express5', 'forward-auth'])(
    'works in %s behind nginx, with a prefix and a cookie domain',
    async (mode) => {
      const top = { basePath: '/shop', trustedProxies: '127.0.0.1', session: { cookie: { domain: 'corp.test' } } };
      const passOn = (text) =>
        text
          .replaceAll('$scheme', '$http_x_forwarded_proto')
          .replaceAll('X-Forwarded-Port ""', 'X-Forwarded-Port $http_x_forwarded_port');
      const inner =
        mode === 'forward-auth'
          ? await behindProxy('nginx', policyOf({}, {}, top), (await listen(application)).url, passOn)
          : await serve(mode, policyOf({}, {}, top), { handler: application });
      const location = docExample('public-address');
      const tls = `ssl_certificate "${ROOT}test/fixtures/loopback.crt"; ssl_certificate_key "${ROOT}test/fixtures/loopback.key";`;
      const port = await freePort();
      const server = `listen 127.0.0.1:${port} ssl; ${tls} ${location.replace('8080', inner.port)}`;
      await startProxy('nginx', `events {} http { access_log off; server { ${server} } }`, port);
      const ann = await visit(`https://a.corp.test:${port}/shop`);
      await ann.setUp('passkey');
      await ann.page.context().clearCookies();
      await ann.page.goto(`https://b.corp.test:${port}/shop/two`);
      await ann.press('Log in with a passkey');
      await ann.shows('/two for ann');
      // The same gate under another name, as through a phishing site's proxy.
      await ann.page.goto(`https://corp-login.test:${port}/shop/two`);
      await ann.press('Log in with a passkey');
      await ann.shows('No passkey was used', 'alert');
    },
  );

  test('says why it cannot be used', async () => {
    const { app, ann } = await start(policyOf({ relyingParty: { id: 'a.localhost' } }));
    const says = (text) => ann.page.getByText(text).waitFor();
    await ann.open('/a');
    await ann.press('Log in with a passkey');
    await says('do not work at this address');
    await app.gate.reload(policyOf());
    await ann.page.goto(`http://127.0.0.1:${app.port}/a`);
    await says('do not work at an IP address');
    await ann.page.goto(`http://app.test:${app.port}/a`);
    await says('only over HTTPS');
    expect(await ann.page.getByRole('button').allTextContents()).toEqual(['Log in']);
    await ann.open('/login/factor/passkey');
    await ann.logIn();
    await ann.authenticator('setUserVerified', { isUserVerified: false });
    await ann.press('Create a passkey');
    await says('was cancelled');
    await ann.page.context().clearCookies();
    await ann.press('Create a passkey');
    await says('The page has expired');
    await ann.page.addInitScript(() => delete window.PublicKeyCredential);
    await ann.open('/a');
    await says('does not support passkeys');
  });
});

test('a password, remember-me, Basic and acting as a user neither give two factors nor add one', async () => {
  const policy = policyOf(
    { actAs: { access: { role: 'SUPPORT' }, users: 'authenticated' } },
    { authenticate: ['web', 'api'] },
  );
  policy.mechanisms.api = { type: 'basic', directories: 'staff', prompt: false };
  const { ann } = await start(policy);
  await ann.setUp('passkey');
  const headings = async () => {
    const found = [];
    for (const path of ['/a', '/two', '/login/factor/totp', '/login/factor/passkey']) {
      const answer = await ann.open(path);
      found.push(answer.ok() ? await ann.page.locator('h1').textContent() : answer.status());
    }
    return found;
  };
  await ann.return('/a');
  await ann.logIn();
  await ann.shows('/a for ann');
  expect(await headings()).toEqual(['/a for ann', 'Second factor', 'Second factor', 'Second factor']);

  await ann.return('/two');
  await ann.page.getByLabel('Remember me').check();
  await ann.press('Log in with a passkey');
  await ann.shows('/two for ann');
  await ann.page.context().clearCookies({ name: /^(?!.*remember)/ });
  expect(await headings()).toEqual(['/a for ann', 'Log in', 'Log in', 'Log in']);

  await ann.return('/a');
  await ann.logIn('sue');
  await ann.shows('/a for sue');
  await ann.page.evaluate(() => fetch('/act-as', { method: 'POST', body: new URLSearchParams('username=ann') }));
  expect(await headings()).toEqual(['/a for ann', 403, 'Log in', 'Log in']);

  await ann.page.context().clearCookies();
  await ann.page.setExtraHTTPHeaders(basic('ann', 'wonder'));
  expect(await headings()).toEqual(['/a for ann', 401, 'Log in', 'Log in']);
});

test.each(['light', 'dark'])('every page for a factor passes axe-core and fits a phone: %s', async (colorScheme) => {
  const { ann } = await start(policyOf(), { colorScheme, viewport: { width: 320, height: 640 } });
  const { page } = ann;
  const blocked = [];
  page.on('console', (message) => /Content.Security.Policy/.test(message.text()) && blocked.push(message.text()));
  async function inspect(name, ...shown) {
    await ann.shows(...shown);
    await page.waitForLoadState();
    expect([...(await accessibilityProblems(page, `factors-${name}-${colorScheme}`)), ...blocked], name).toEqual([]);
  }
  await ann.open('/two');
  await ann.press('Log in with a passkey');
  await inspect('login', 'No passkey was used', 'alert');
  await ann.logIn();
  await inspect('first', 'Second factor');
  await ann.press('Set up a passkey');
  await inspect('passkey', 'Set up a passkey');
  await ann.enter('Name for this passkey (optional)', 'Phone');
  await inspect('codes', 'Recovery codes');
  await ann.return('/login/factor/totp');
  await ann.logIn();
  await inspect('ask-passkey', 'Second factor');
  await ann.press('Use a passkey');
  await inspect('totp', 'Set up an authenticator app');
  await ann.enter('Code', totpCode(await page.locator('#key').textContent()));
  await ann.shows('/ for ann');
  await ann.open('/login?confirm=1');
  await inspect('confirm', 'Log in');
  await ann.return('/two');
  await ann.logIn();
  await ann.enter('Code', 'wrong');
  await ann.shows('is wrong', 'alert');
  await page.getByText('Use a recovery code').click();
  await inspect('ask-both', 'Second factor');
});
