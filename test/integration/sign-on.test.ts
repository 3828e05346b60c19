import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { folderWith } from '../support/files.js';
import { echo, serve } from '../support/hosts.js';
import { bearer, freePort, send } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { loadRecipe, serveRecipe } from '../support/recipes.js';
import { certificates, startCas, startSaml } from '../support/servers.js';
import { startIssuer } from '../support/tokens.js';
import { FORM, PAGE, visitorOf } from '../support/visitor.js';

// The gate is on 127.0.0.1 and each provider on localhost, which browsers take for another site.

function handler(req, res) {
  if (!req.headers.accept?.includes('text/html')) return echo(req, res);
  res
    .setHeader('content-type', 'text/html')
    .end(
      `<h1>${req.headers['x-auth-user'] ?? 'guest'} ${req.headers['x-auth-roles'] ?? ''}</h1><form method="post" action="/logout"><button>Log out</button></form>`,
    );
}

async function site() {
  const port = await freePort();
  return { port, url: `http://127.0.0.1:${port}`, options: { ports: [port], handler } };
}

const heading = async (page) => (await page.locator('h1').textContent()).trim();
const target = (url) => url.replace(/^http:\/\/[^/]+/, '');

async function signIn(page, name, field = 'username') {
  await page.locator(`[name=${field}]`).fill(name);
  await page.locator('[name=password]').fill('wonder');
  await page.locator('[name=password]').press('Enter');
}

test('OIDC: a single-page application is logged in and its token relayed, and a logout ends the login at the provider', async () => {
  const { url, options } = await site();
  const op = await startOidc(url);
  await serveRecipe('relay-tokens', { ISSUER: op.issuer, CLIENT_SECRET: 'PRIVATE', SITE_URL: url }, options);
  const page = await openPage();
  await page.goto(`${url}/app?tab=1`);
  await signIn(page, 'ann', 'login');
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.waitForURL(`${url}/app?tab=1`);
  const { headers } = await page.evaluate(async () => (await fetch('/api/a')).json());
  expect([await heading(page), await op.userOf(headers.authorization)]).toEqual(['ann', 'ann']);
  expect(JSON.stringify(await page.context().cookies(url))).not.toContain(op.issued[0]);

  await page.getByRole('button', { name: 'Log out' }).click();
  await page.getByRole('button', { name: /Yes, sign me out/ }).click();
  expect(await page.getByRole('status').textContent()).toBe('You are logged out.');
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, 'providers.png') });
  await page.getByRole('link', { name: 'Log in with sso' }).click();
  await page.getByRole('link', { name: /Cancel/ }).click();
  expect(await page.getByRole('alert').textContent()).toContain('cancelled');
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, 'cancelled.png') });
});

test('OAuth 2: a provider is picked on the page', async () => {
  const { url, options } = await site();
  const { issuer } = await startOidc(url);
  await serveRecipe('several-providers', { ISSUER: issuer, PARTNER_URL: issuer, CLIENT_SECRET: 'PRIVATE' }, options);
  const page = await openPage();
  await page.goto(`${url}/a`);
  await page.getByRole('link', { name: 'Log in with Partners' }).click();
  await signIn(page, 'bob', 'login');
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.waitForURL(`${url}/a`);
  expect(await heading(page)).toBe('bob');
});

test('CAS: tickets, gateway, renew, single logout, and what must fail', async () => {
  const cas = await startCas();
  const open = async (keys) => {
    const own = await site();
    const change = ({ mechanisms }) => Object.assign(mechanisms.campus, keys);
    return {
      ...own,
      ...(await serveRecipe('cas', { CAS_URL: cas.url, SITE_URL: own.url }, { ...own.options, change })),
    };
  };
  const [main, quiet, strict] = [
    await open({}),
    await open({ version: 2 }),
    await open({ gateway: false, renew: true }),
  ];
  const page = await openPage();
  // Cookies know no port, so each gate's are cleared before the next.
  const forget = () => page.context().clearCookies({ domain: '127.0.0.1' });
  await page.goto(`${main.url}/news/1`);
  expect([page.url(), await heading(page)]).toEqual([`${main.url}/news/1`, 'guest']);
  await page.goto(`${main.url}/a?b=1`);
  await signIn(page, '007');
  await page.waitForURL(`${main.url}/a?b=1`);
  expect(await heading(page)).toBe('007 ADMIN,R&D');
  const first = visitorOf(main.port);
  for (const { name, value } of await page.context().cookies(main.url)) first.jar.set(name, value);

  await forget();
  await page.goto(`${quiet.url}/news/1`);
  expect([page.url(), await heading(page)]).toEqual([`${quiet.url}/news/1`, expect.stringMatching(/^007/)]);
  await forget();
  await page.goto(`${strict.url}/a`);
  await signIn(page, '007');
  await page.waitForURL(`${strict.url}/a`);

  // With the browser's login at the server, tickets come without a page.
  const callbackFor = async (visitor, change = (url) => url) => {
    const leave = change((await visitor.call('GET /login/campus', PAGE)).headers.location);
    return target((await page.request.get(leave, { maxRedirects: 0 })).headers().location);
  };
  const [owner, thief, lazy] = [visitorOf(main.port), visitorOf(main.port), visitorOf(strict.port)];
  const [own, foreign] = [await callbackFor(owner), await callbackFor(thief)];
  const copy = owner.copy();
  const status = async (visitor, callback) => (await visitor.call(`GET ${callback}`, PAGE)).status;
  expect(
    await status(thief, foreign.replace(/ticket=.*/, /ticket=.*/.exec(await callbackFor(visitorOf(quiet.port)))[0])),
  ).toBe(401);
  expect([
    await status(owner, own),
    await status(copy, own),
    await status(lazy, await callbackFor(lazy, (url) => url.replace('&renew=true', ''))),
  ]).toEqual([303, 401, 401]);
  expect(JSON.stringify(main.logs)).not.toContain('ST-');

  const late = visitorOf(main.port);
  const pending = await callbackFor(late);
  expect(await first.who()).toBe('007');
  await page.getByRole('button', { name: 'Log out' }).click();
  await expect.poll(async () => [await first.who(), await owner.who()], { timeout: 10_000 }).toEqual([401, 401]);
  await cas.stop();
  expect(await status(late, pending)).toBe(503);

  // A client without cookies reaches the public page in two steps.
  let path = '/news/1';
  for (const _step of [1, 2]) path = (await send(main.port, `GET ${path}`, PAGE)).headers.location;
  expect([(await send(main.port, `GET ${path}`, PAGE)).status, (await send(main.port, 'GET /news/1')).status]).toEqual([
    200, 200,
  ]);
});

test('SAML: a cross-site POST logs in beside JWTs, and no assertion is taken twice, unsigned or from elsewhere', async () => {
  const [main, sealed, issuer] = [await site(), await site(), await startIssuer()];
  const pair = certificates()('sp', { rsa: true });
  const AssertionConsumerService = `${main.url}/login/adfs/callback`;
  const idp = await startSaml({
    [`${main.url}/login/adfs/metadata`]: { AssertionConsumerService, 'saml20.sign.response': false },
    unsigned: { AssertionConsumerService, 'saml20.sign.assertion': false },
    foreign: { AssertionConsumerService },
    sealed: {
      AssertionConsumerService: `${sealed.url}/login/adfs/callback`,
      'assertion.encryption': true,
      'validate.authnrequest': true,
      certData: pair.cert.replace(/-----[^-]+-----|\n/g, ''),
    },
  });
  const folder = folderWith();
  const policy = await loadRecipe('saml', {
    ISSUER: issuer.url,
    SAML_METADATA_URL: idp.metadataUrl,
    SITE_URL: main.url,
  });
  policy.store = { type: 'sqlite', path: join(folder, 'store.db') };
  const withKeys = (keys) => ({
    ...policy,
    mechanisms: { ...policy.mechanisms, adfs: { ...policy.mechanisms.adfs, ...keys } },
  });
  const [{ call, logs }, second] = [await serve('gateway', policy, main.options), await serve('gateway', policy)];
  expect((await call('GET /login/adfs/metadata')).text).toContain(`Location="${AssertionConsumerService}"`);
  expect([
    (await call('GET /api/a', bearer(await issuer.token()))).status,
    (await call('GET /api/a', PAGE)).status,
  ]).toEqual([200, 401]);

  const page = await openPage();
  await page.goto(`${main.url}/portal/a?b=1`);
  await signIn(page, 'ann');
  await page.waitForURL(`${main.url}/portal/a?b=1`);
  expect(await heading(page)).toBe('ann ADMIN,R&D');

  writeFileSync(join(folder, 'idp.xml'), await (await fetch(idp.metadataUrl)).text());
  await serve(
    'gateway',
    withKeys({
      ...pair,
      entityId: 'sealed',
      baseUrl: sealed.url,
      metadataUrl: undefined,
      metadataFile: join(folder, 'idp.xml'),
    }),
    sealed.options,
  );
  await page.context().clearCookies({ domain: '127.0.0.1' });
  await page.goto(`${sealed.url}/portal/a`);
  await page.waitForURL(`${sealed.url}/portal/a`);
  expect(await heading(page)).toBe('ann ADMIN,R&D');

  const responseAt = async (url) =>
    /name="SAMLResponse" value="([^"]+)"/.exec(await (await page.request.get(url)).text())[1];
  const responseFor = async (visitor) => responseAt((await visitor.call('GET /login/adfs', PAGE)).headers.location);
  const post = (port, SAMLResponse) =>
    send(
      port,
      'POST /login/adfs/callback',
      { ...FORM, origin: idp.url },
      String(new URLSearchParams({ SAMLResponse })),
    );
  const [owner, other] = [visitorOf(main.port), visitorOf(main.port)];
  const good = await responseFor(owner);
  const altered = btoa(atob(good).replace('>ann<', '>eve<'));
  expect((await post(main.port, altered)).status).toBe(401);
  const answers = await Promise.all([main.port, second.port].map((port) => post(port, good)));
  expect(answers.map(({ status }) => status).sort()).toEqual([303, 401]);
  const onward = target(answers.find(({ status }) => status === 303).headers.location);
  // Neither the code without the attempt's cookie, nor the cookie without the code.
  expect([
    (await other.call(`GET ${onward}`, PAGE)).status,
    (await owner.copy().call(`GET ${onward.replace(/&code=.*/, '')}`, PAGE)).status,
  ]).toEqual([401, 401]);
  expect([
    (await owner.call(`GET ${onward}`, PAGE)).status,
    await owner.who('/portal/a'),
    await other.who('/portal/a'),
  ]).toEqual([303, 'ann', 401]);

  const [foreign, unsigned] = [
    await serve('gateway', withKeys({ entityId: 'foreign' })),
    await serve('gateway', withKeys({ entityId: 'unsigned' })),
  ];
  expect([(await post(main.port, await responseFor(visitorOf(foreign.port)))).status, logs.at(-1).reason]).toEqual([
    401,
    expect.stringMatching(/audience/i),
  ]);
  expect([
    (await post(unsigned.port, await responseFor(visitorOf(unsigned.port)))).status,
    unsigned.logs.at(-1).reason,
  ]).toEqual([401, expect.stringMatching(/signature/i)]);
  // An assertion that answers another mechanism's attempt starts no session there.
  const both = await serve('gateway', {
    ...policy,
    mechanisms: { adfs: policy.mechanisms.adfs, staff: policy.mechanisms.adfs },
    chains: { authenticate: ['adfs', 'staff'], rules: { access: 'authenticated' } },
  });
  const mixer = visitorOf(both.port);
  const requestOf = async (name) => new URL((await mixer.call(`GET /login/${name}`, PAGE)).headers.location);
  const xmlOf = (url) => String(inflateRawSync(Buffer.from(url.searchParams.get('SAMLRequest'), 'base64')));
  const [ours, theirs] = [await requestOf('adfs'), await requestOf('staff')];
  const swapped = xmlOf(ours).replace(/ ID="[^"]+"/, / ID="[^"]+"/.exec(xmlOf(theirs))[0]);
  ours.searchParams.set('SAMLRequest', deflateRawSync(swapped).toString('base64'));
  const handover = target((await post(both.port, await responseAt(ours.href))).headers.location);
  expect((await mixer.call(`GET ${handover.replace('/adfs/', '/staff/')}`, PAGE)).status).toBe(401);

  const skippedChecks = await responseAt(
    `${idp.url}/saml2/idp/SSOService.php?spentityid=${main.url}/login/adfs/metadata`,
  );
  expect([(await post(main.port, skippedChecks)).status, logs.at(-1).reason]).toEqual([
    401,
    expect.stringContaining('must start at this site'),
  ]);

  await idp.stop();
  const fresh = await serve('gateway', policy);
  expect([
    (await fresh.call('GET /login/adfs', PAGE)).status,
    (await fresh.call('GET /api/a', bearer(await issuer.token()))).status,
  ]).toEqual([503, 200]);
});
