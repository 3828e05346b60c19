import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { clock } from '../support/clock.js';
import { serve } from '../support/hosts.js';
import { freePort } from '../support/http.js';
import { alertOf, headingOf } from '../support/journeys.js';
import { ModelBrowser } from '../support/model-browser.js';
import { startOidcWithFactors } from '../support/oidc.js';
import { startCas, startSaml } from '../support/servers.js';

const TWO = { match: '/two', access: { factors: 2 } };
const RECENT = { match: '/recent', access: { loggedInWithin: '15m' } };
const handler = (req, res) =>
  res.setHeader('content-type', 'text/html').end(`<h1>${req.url} for ${req.headers['x-auth-user']}</h1>`);

async function newSite() {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const open = (sso, ...rules) => {
    const chains = { authenticate: 'sso', rules: [...rules, { access: 'authenticated' }] };
    return serve('gateway', { mechanisms: { sso }, chains }, { ports: [port], handler });
  };
  return { url, open };
}

const newBrowser = () => new ModelBrowser(({ port }) => ({ port }));
const asksForPassword = ({ page }) => page.text.includes('name="password"');
const sessionOf = ({ jar }) => jar.cookies.find(({ name }) => name === 'gatechain').value;

/** Where the gate sends the browser for /recent 16 minutes from now. The provider's clock cannot be moved. */
async function lateRedirect(browser, url) {
  const advance = clock();
  advance(16);
  const { headers } = await browser.fetch(new URL(`${url}/recent`));
  advance(-16);
  return url + headers.location;
}

test('OIDC in Chromium: a provider that cannot give a second factor, and then one that can', async () => {
  const { url, open } = await newSite();
  const op = await startOidcWithFactors(url);
  const sso = { type: 'oidc', issuer: op.issuer, clientId: 'shop', clientSecret: 'PRIVATE', twoFactorAcr: 'gold' };
  await open(sso, TWO);
  const page = await openPage({ viewport: { width: 320, height: 640 } });
  const session = async () => (await page.context().cookies(url)).find(({ name }) => name === 'gatechain').value;
  async function signIn() {
    await page.locator('[name=login]').fill('ann');
    await page.locator('[name=password]').fill('wonder');
    await page.locator('[name=password]').press('Enter');
  }
  await page.goto(`${url}/a`);
  await signIn();
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.waitForURL(`${url}/a`);
  const before = await session();

  await page.goto(`${url}/two?tab=1#part`);
  await page.waitForURL(/interaction/);
  const firstForm = page.url();
  await signIn();
  // The gate repeats the step-up once, as a new login.
  await page.waitForURL(({ href }) => href.includes('/interaction/') && href !== firstForm);
  await signIn();
  expect(await page.getByRole('alert').textContent()).toContain('needs a second factor');
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, 'no-second-factor.png') });
  expect([await session(), (await page.request.get(`${url}/a`)).status()]).toEqual([before, 200]);

  op.factor = true;
  await page.getByRole('link', { name: 'Try again' }).click();
  await signIn();
  await page.waitForURL(`${url}/two?tab=1#part`);
  expect(await page.locator('h1').textContent()).toBe('/two?tab=1 for ann');
  expect(await session()).not.toBe(before);
});

test("SAML: RequestedAuthnContext, ForceAuthn, Microsoft's methods, and a provider that ignores or refuses", async () => {
  const gold = 'https://refeds.org/profile/mfa';
  const requested = "$state['saml:RequestedAuthnContext']['AuthnContextClassRef'][0]";
  const behaviours = {
    gives: `if (isset(${requested})) $state['saml:AuthnContextClassRef'] = ${requested};`,
    ignores: ';',
    refuses: `if (isset(${requested})) throw new \\SimpleSAML\\Module\\saml\\Error\\NoAuthnContext(\\SAML2\\Constants::STATUS_RESPONDER);`,
    microsoft:
      "$attributes['http://schemas.microsoft.com/claims/authnmethodsreferences'] = ['http://schemas.microsoft.com/claims/multipleauthn'];",
  };
  const [sites, providers] = [{}, {}];
  for (const [name, code] of Object.entries(behaviours)) {
    sites[name] = await newSite();
    const AssertionConsumerService = `${sites[name].url}/login/sso/callback`;
    providers[name] = { AssertionConsumerService, authproc: { 10: { class: 'core:PHP', code } } };
  }
  const { metadataUrl } = await startSaml(providers);
  const credentials = { username: 'ann', password: 'wonder' };
  async function logIn(entityId) {
    const { url, open } = sites[entityId];
    const { logs } = await open({ type: 'saml', entityId, metadataUrl, baseUrl: url, twoFactorAcr: gold }, TWO, RECENT);
    const browser = newBrowser();
    const tab = await browser.open(`${url}/recent`);
    await tab.submit(credentials);
    await tab.submit();
    expect(headingOf(tab)).toBe('/recent for ann');
    return { url, browser, tab, logs, before: sessionOf(browser) };
  }

  const ignores = `asked for acr "${gold}", and received acr "urn:oasis:names:tc:SAML:2.0:ac:classes:Password"`;
  for (const [name, reason] of Object.entries({ ignores, refuses: 'NoAuthnContext' })) {
    const { url, tab, browser, before, logs } = await logIn(name);
    await tab.open(`${url}/two`);
    await tab.submit();
    // An answer with one factor is repeated once, with ForceAuthn.
    expect(asksForPassword(tab)).toBe(name === 'ignores');
    if (name === 'ignores') {
      await tab.submit(credentials);
      await tab.submit();
    }
    expect([alertOf(tab), sessionOf(browser)]).toEqual([expect.stringContaining('needs a second factor'), before]);
    expect(logs.map((line) => line.reason).join()).toContain(reason);
    expect(headingOf(await browser.open(`${url}/a`))).toBe('/a for ann');
  }
  const microsoft = await logIn('microsoft');
  expect(headingOf(await microsoft.browser.open(`${microsoft.url}/two`))).toBe('/two for ann');

  const { url, tab, browser, before } = await logIn('gives');
  await tab.open(`${url}/two`);
  expect(asksForPassword(tab)).toBe(false);
  await tab.submit();
  expect([headingOf(tab), sessionOf(browser) === before]).toEqual(['/two for ann', false]);
  await tab.open(await lateRedirect(browser, url));
  expect(asksForPassword(tab)).toBe(true);
  await tab.submit(credentials);
  await tab.submit();
  expect(headingOf(tab)).toBe('/recent for ann');
});

test('CAS: authenticationDate is the time of the login, and a step-up needs a ticket from renew', async () => {
  const [cas, { url, open }] = [await startCas(), await newSite()];
  await open({ type: 'cas', url: cas.url, baseUrl: url }, RECENT);
  const [browser, credentials] = [newBrowser(), { username: '007', password: 'wonder' }];
  const tab = await browser.open(`${url}/recent`);
  await tab.submit(credentials);
  expect(headingOf(tab)).toBe('/recent for 007');

  // A ticket from the server's session, 16 minutes after its login, is no recent login.
  const advance = clock();
  advance(16);
  await tab.open(`${url}/login/sso?next=/a`);
  const before = sessionOf(browser);
  const { location } = (await browser.fetch(new URL(`${url}/login/sso?next=/recent&max_age=900`))).headers;
  await tab.open(location.replace('&renew=true', ''));
  expect([alertOf(tab), sessionOf(browser)]).toEqual([expect.stringContaining('needs a recent login'), before]);

  await tab.open(`${url}/recent`);
  expect(asksForPassword(tab)).toBe(true);
  await tab.submit(credentials);
  expect([headingOf(tab), sessionOf(browser) === before]).toEqual(['/recent for 007', false]);
});
