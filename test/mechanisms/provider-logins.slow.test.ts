import { generateKeyPairSync } from 'node:crypto';
import { createGate } from 'gatechain';
import { jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { TENANT } from '../fixtures/provider-logins.js';
import { findingsOf } from '../support/analysis.js';
import { clock } from '../support/clock.js';
import { startLogin } from '../support/stand-in.js';
import { newKey } from '../support/tokens.js';
import { PAGE, visitorOf } from '../support/visitor.js';

const OTHER_KEY = await newKey('k-2', 'RS256');
const NOT_BANNED = [{ match: '/a', access: 'authenticated' }, { access: { not: { role: 'banned' } } }];
const refusal = (reason) => ({ status: 401, reason: expect.stringMatching(reason) });
const queryOf = (url) => Object.fromEntries(new URL(url).searchParams);
const policyOf = (sso) => ({
  mechanisms: { sso },
  chains: { authenticate: 'sso', rules: [{ access: 'authenticated' }] },
});

test.each([
  ['entra', { name: 'u-1', roles: ['staff', 'g-1'] }],
  ['google', { name: 'u-1', claims: { iss: 'accounts.google.com' } }],
  ['keycloak', { name: 'u-1', roles: ['staff', 'editor'] }],
  ['auth0', { name: 'auth0|1', roles: ['staff'] }],
  ['okta', { name: '00u1', roles: ['staff'], scopes: ['openid', 'profile', 'email', 'groups'] }],
  ['cognito', { name: 'u-1', roles: ['staff'] }],
  ['github', { name: '7', roles: ['acme', 'acme/ops'], claims: { email: 'ann@example.com', email_verified: true } }],
  ['gitlab', { name: '42', roles: ['acme', 'acme/ops'] }],
])('the policy on the page for %s logs its user in', async (name, expected) => {
  const { logIn, op } = await startLogin(name);
  const { principal, location } = await logIn();
  expect([principal, principal.incomplete, location.split('?')[0]]).toMatchObject([
    expected,
    undefined,
    op.metadata.authorization_endpoint,
  ]);
});

test.each([
  ['google', { iss: 'https://accounts.google.com' }, { status: 303 }],
  ['google', { iss: 'http://accounts.google.com' }, refusal(/its issuer is/)],
  ['google', { hd: undefined }, refusal(/hd claim is missing/)],
  ['google', { aud: 'other' }, refusal(/"aud"/)],
  ['google', { nonce: 'other' }, refusal(/"nonce"/)],
  ['google', { exp: 1 }, refusal(/"exp"/)],
  ['entra', { tid: 'other' }, refusal(/its issuer is/)],
  ['entra', { tid: 'other', iss: 'https://login.microsoftonline.com/other/v2.0' }, refusal(/`tenants` does not list/)],
  ['entra', { tid: undefined, iss: 'https://login.microsoftonline.com/{tenantid}/v2.0' }, refusal(/no tid/)],
])('%s: an ID token with %j', async (name, claims, result) => {
  const { logIn, op } = await startLogin(name);
  Object.assign(op.id, claims);
  expect(await logIn()).toMatchObject(result);
});

test.each([
  ['cognito', {}, 'https://shop.auth.eu-west-1.amazoncognito.com/logout', ['client_id', 'logout_uri']],
  ['okta', {}, 'https://shop.okta.com/oauth2/v1/logout', ['client_id', 'post_logout_redirect_uri', 'id_token_hint']],
  [
    'okta',
    { logout: { idTokenHint: false } },
    'https://shop.okta.com/oauth2/v1/logout',
    ['client_id', 'post_logout_redirect_uri'],
  ],
  [
    'auth0',
    { logoutUrl: 'https://shop.eu.auth0.com/v2/logout', logoutParams: { returnTo: '{returnUrl}' } },
    'https://shop.eu.auth0.com/v2/logout',
    ['client_id', 'returnTo'],
  ],
])('%s with %j logs out at %s, with %j', async (name, keys, page, names) => {
  const { logIn, op, port } = await startLogin(name, keys);
  const { location } = (await (await logIn()).visitor.post('/logout')).headers;
  const values = [op.clientId, `http://127.0.0.1:${port}/logout?loggedOut`, expect.stringMatching(/^ey/)];
  expect([location.split('?')[0], queryOf(location)]).toEqual([
    page,
    Object.fromEntries(names.map((one, at) => [one, values[at]])),
  ]);
});

test.each([
  ['google', {}, 'a+b@example.com&prompt=none', { login_hint: 'a+b@example.com&prompt=none' }],
  ['github', {}, 'ann', { login: 'ann' }],
  ['google', { authorizeParams: { login_hint: 'fixed' } }, 'ann', { login_hint: 'fixed' }],
  ['google', {}, 'a'.repeat(257), {}],
])('login_hint is passed on to %s (%#)', async (name, keys, hint, expected) => {
  const { leave, port } = await startLogin(name, keys);
  const { login_hint, login, prompt } = queryOf(
    await leave(visitorOf(port), `?login_hint=${encodeURIComponent(hint)}`),
  );
  expect({ login_hint, login, prompt }).toEqual(expected);
});

describe('require and unverified addresses', () => {
  test('a stricter `require` holds for the sessions that exist', async () => {
    const { logIn, reload } = await startLogin('google');
    const { visitor } = await logIn();
    await reload({ require: { hd: ['example.com', 'example.org'] } });
    expect(await visitor.who()).toBe('u-1');
    await reload({ require: { hd: 'example.org' } });
    expect(await visitor.who()).toBe(401);
  });

  const [ANN, BOB] = ['ann@example.com', 'bob@example.com'];
  test.each([
    [{ email: ANN, email_verified: false }, {}, undefined],
    [{ email: ANN }, { email: ANN, email_verified: 'false' }, undefined],
    [{ email: ANN, email_verified: true }, { email: ANN.toUpperCase(), email_verified: false }, undefined],
    [{ email_verified: true }, { email: BOB, email_verified: false }, undefined],
    [{ email: ANN }, { email_verified: false }, undefined],
    [{ email: ANN, email_verified: true }, { email: BOB, email_verified: false, preferred_username: BOB }, ANN],
    [{}, { email: ANN, email_verified: true }, ANN],
  ])('I11: the ID token %j and the user info %j name %s', async (id, userInfo, name) => {
    const provider = { id: { sub: 'u-1', ...id }, userInfo: { sub: 'u-1', ...userInfo } };
    const { logIn } = await startLogin('auth0', { claims: { name: ['preferred_username', 'email'] } }, { provider });
    expect(await logIn()).toMatchObject(name ? { principal: { name } } : refusal(/email_verified is false/));
  });

  test('the flag of one address does not vouch for another', async () => {
    const provider = { id: { sub: 'u-1', email: ANN }, userInfo: { sub: 'u-1', email: BOB, email_verified: true } };
    const { logIn } = await startLogin('auth0', { require: { email_verified: true } }, { provider });
    expect(await logIn()).toMatchObject(refusal(/email_verified claim is missing/));
  });
});

describe('entra', () => {
  test('a tenant that is removed from the list loses its sessions', async () => {
    const { logIn, reload } = await startLogin('entra');
    const { visitor } = await logIn();
    await reload({ tenants: [TENANT, 'other'] });
    expect(await visitor.who()).toBe('u-1');
    await reload({ tenants: 'other' });
    expect(await visitor.who()).toBe(401);
  });

  test('a template without `tenants` or `provider` starts, and admits no tenant', async () => {
    const { logIn, reload } = await startLogin('entra');
    const { visitor } = await logIn();
    await reload({ tenants: undefined, provider: undefined });
    expect(await visitor.who()).toBe(401);
    expect(await logIn()).toMatchObject(refusal(/`tenants` does not list/));
  });

  test('the template works on any host', async () => {
    const { logIn, op } = await startLogin('entra', { issuer: 'http://127.0.0.1:1/{tenantid}/v2.0' });
    for (const key of ['discovery', 'metadata', 'id'])
      op[key] = JSON.parse(
        JSON.stringify(op[key]).replaceAll('https://login.microsoftonline.com', 'http://127.0.0.1:1'),
      );
    expect((await logIn()).principal.claims.tid).toBe(TENANT);
  });

  test("a key that is restricted to one issuer does not sign for another's", async () => {
    const key = {
      ...OTHER_KEY,
      jwk: { ...OTHER_KEY.jwk, issuer: 'https://login.microsoftonline.com/consumers-id/v2.0' },
    };
    const { logIn, op } = await startLogin('entra', { tenants: '*' }, { provider: { key, keys: [key] } });
    expect(await logIn()).toMatchObject(refusal(/its key is for the issuer/));
    Object.assign(op.id, { iss: key.jwk.issuer, tid: 'consumers-id' });
    expect((await logIn()).status).toBe(303);
  });

  test('an issuer with `common` takes every tenant, of which check warns', async () => {
    const keys = { issuer: 'https://login.microsoftonline.com/common/v2.0', tenants: undefined, provider: undefined };
    const { logIn, op } = await startLogin('entra', keys);
    expect((await logIn()).status).toBe(303);
    op.id.tid = 'other';
    expect(await logIn()).toMatchObject(refusal(/its issuer is/));
    expect(
      await findingsOf(policyOf({ type: 'oidc', issuer: keys.issuer, clientId: 'a', clientSecret: 'b' })),
    ).toMatchObject([{ code: 'public-provider', severity: 'warn' }]);
  });

  test.each([
    [{ _claim_names: { groups: 'src1' } }, { _claim_names: { other: 'src2' }, groups: ['g-1'] }],
    [{ _claim_names: { other: 'src2' } }, { _claim_names: { groups: 'src1' } }],
    [{ hasgroups: true }, { hasgroups: false }],
  ])('I3: overage survives the merge of %j and %j', async (id, userInfo) => {
    const { logIn, op } = await startLogin('entra', { userInfo: true }, { rules: NOT_BANNED });
    Object.assign(op.id, { groups: undefined }, id);
    Object.assign(op.userInfo, userInfo);
    const { visitor } = await logIn();
    expect([await visitor.who(), await visitor.who('/b')]).toEqual(['u-1', 403]);
  });
});

describe('keycloak', () => {
  test('roles in the ID token and in the access token are joined', async () => {
    const { logIn, op } = await startLogin('keycloak');
    op.id.realm_access = { roles: ['own'] };
    expect((await logIn()).principal.roles).toEqual(['own', 'staff', 'editor']);
  });

  test.each([
    [{ sub: 'u-2' }, undefined, /of another user/],
    [{ azp: 'other' }, undefined, /another client/],
    [{ iss: 'https://other.example' }, undefined, /access token is not valid: its issuer/],
    [{}, { ...OTHER_KEY, kid: 'k-1' }, /access token is not valid: signature/],
  ])('an access token with %j gives no login (%#)', async (claims, accessKey, reason) => {
    const { logIn, op } = await startLogin('keycloak', {}, { provider: { accessKey } });
    Object.assign(op.access, claims);
    expect(await logIn()).toMatchObject(refusal(reason));
  });

  test('with an access token that cannot be read, the roles are incomplete', async () => {
    const { logIn } = await startLogin('keycloak', {}, { provider: { access: undefined }, rules: NOT_BANNED });
    const { visitor } = await logIn();
    expect([await visitor.who(), await visitor.who('/b')]).toEqual(['u-1', 403]);
  });

  test('a refresh renews the roles, and `require` is checked against them', async () => {
    const wait = clock();
    const { logIn, op } = await startLogin('keycloak', { relay: true, require: { 'realm_access.roles': 'staff' } });
    const { visitor, principal } = await logIn();
    const current = async () => (await visitor.call('GET /a')).json.principal;
    op.access.resource_access = { shop: { roles: ['viewer'] } };
    wait(6);
    const renewed = { roles: ['staff', 'viewer'], scopes: principal.scopes, claims: { sid: 's-1' } };
    expect([await current(), await current()]).toMatchObject([renewed, renewed]);
    op.access.realm_access = { roles: [] };
    wait(6);
    expect([await visitor.who(), await visitor.who()]).toEqual([401, 401]);
  });
});

describe('github', () => {
  const orgs = (count, length = 1) =>
    Array.from({ length: count }, (_, at) => ({ login: at ? `${'o'.repeat(length)}${at}` : 'acme' }));
  const at = (path, answer) => (url) => url.pathname === path && answer;

  test('a group on a later page counts', async () => {
    const { logIn, op } = await startLogin('github', {}, { rules: NOT_BANNED });
    op.lists.orgs = orgs(250);
    expect(await (await logIn()).visitor.who('/b')).toBe('7');
    op.lists.orgs.push({ login: 'banned' });
    expect(await (await logIn()).visitor.who('/b')).toBe(403);
  });

  test.each([
    ['more than 5 pages', (op) => ({ lists: { ...op.lists, orgs: orgs(501) } })],
    ['do not fit', (op) => ({ lists: { ...op.lists, orgs: orgs(500, 80) } })],
    ['lacks the scope read:org', () => ({ tokens: { scope: 'user:email' } })],
    ['answered 403', () => ({ fault: at('/user/teams', [403, {}]) })],
    ['answered 502', () => ({ fault: at('/user/teams', [502, {}]) })],
    [
      'single sign-on',
      () => ({ fault: at('/user/teams', [200, [], { 'x-github-sso': 'partial-results; organizations=1' }]) }),
    ],
  ])('the groups are incomplete, and the log says: %s', async (reason, change) => {
    const { logIn, op, logs } = await startLogin('github', {}, { rules: NOT_BANNED });
    Object.assign(op, change(op));
    const { visitor } = await logIn();
    expect([await visitor.who(), await visitor.who('/b'), logs.at(-1).reason]).toEqual([
      '7',
      403,
      expect.stringContaining(reason),
    ]);
  });

  test('`require` refuses a stranger, and says so if the groups could not be read', async () => {
    const { logIn, op } = await startLogin('github');
    op.lists.orgs = [{ login: 'other' }];
    expect(await logIn()).toMatchObject(refusal(/groups claim has no value that `require` lists$/));
    op.fault = at('/user/orgs', [403, {}]);
    expect(await logIn()).toMatchObject(refusal(/orgs answered 403/));
  });

  test('only a verified primary address names the user', async () => {
    const { logIn, op } = await startLogin('github', { claims: { name: 'email' } });
    expect((await logIn()).principal.name).toBe('ann@example.com');
    op.lists.emails[1].verified = false;
    expect(await logIn()).toMatchObject(refusal(/email_verified is false/));
    op.userInfo.email = 'public@example.com';
    op.fault = at('/user/emails', [404, {}]);
    expect(await logIn()).toMatchObject(refusal(/email_verified is false/));
  });

  test('an Enterprise Server is the only host that is called', async () => {
    const [authorizeUrl, tokenUrl, userInfoUrl] = [
      'login/oauth/authorize',
      'login/oauth/access_token',
      'api/v3/user',
    ].map((path) => `https://git.example.com/${path}`);
    const { logIn, op } = await startLogin('github', { authorizeUrl, tokenUrl, userInfoUrl });
    Object.assign(op.metadata, { token_endpoint: tokenUrl, userinfo_endpoint: userInfoUrl });
    expect((await logIn()).principal.roles).toEqual(['acme', 'acme/ops']);
    expect(op.requests.filter((url) => !url.startsWith('https://git.example.com/'))).toEqual([]);
  });
});

describe('apple', () => {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const files = { 'apple.p8': privateKey.export({ type: 'pkcs8', format: 'pem' }) };
  const CROSS_SITE = { origin: 'https://appleid.apple.com', 'sec-fetch-site': 'cross-site' };

  async function acceptsSecret(secret) {
    const expected = {
      issuer: 'TEAM123456',
      subject: 'com.example.shop.web',
      audience: 'https://appleid.apple.com',
      maxTokenAge: 60,
      requiredClaims: ['exp'],
    };
    const { protectedHeader } = await jwtVerify(secret, publicKey, expected);
    return protectedHeader.kid === 'KEY1234567' && protectedHeader.alg === 'ES256';
  }

  async function start(keys = {}) {
    const app = await startLogin('apple', keys, { files, provider: { acceptsSecret } });
    const visitor = visitorOf(app.port);
    const location = await app.leave(visitor);
    /** The provider's form is posted without the visitor's cookies. */
    const post = async (fields) => {
      const { pathname, search } = new URL(
        (await visitorOf(app.port).post(app.callback, fields, CROSS_SITE)).headers.location,
      );
      return `GET ${pathname}${search}`;
    };
    return { ...app, visitor, location, post };
  }

  test('the policy on its page logs in by a posted callback and a signed secret, in the browser that began', async () => {
    const { op, visitor, location, post, port } = await start();
    expect(queryOf(location)).toMatchObject({ response_mode: 'form_post', scope: 'openid email' });
    const user = JSON.stringify({ name: { firstName: 'Eve' }, email: 'boss@example.com' });
    const next = await post({ ...op.approve(location), user });
    expect((await visitorOf(port).call(next, PAGE)).status).toBe(401);
    expect((await visitor.call(next, PAGE)).status).toBe(303);
    const { principal } = (await visitor.call('GET /a')).json;
    expect(principal).toMatchObject({ name: 'u-1', claims: { email: 'ann@example.com' } });
    expect(JSON.stringify([next, principal])).not.toMatch(/Eve|boss/);
  });

  test('the unsigned `user` field names nobody', async () => {
    const { op, visitor, location, post } = await start({ claims: { name: ['email', 'user.email'] } });
    op.id.email = undefined;
    const next = await post({ ...op.approve(location), user: '{"email":"boss@example.com"}' });
    expect((await visitor.call(next, PAGE)).status).toBe(401);
  });

  test('a cancelled login says so, and a POST without a state is 400', async () => {
    const { visitor, location, post, callback } = await start();
    const next = await post({ error: 'user_cancelled_authorize', state: queryOf(location).state });
    expect((await visitor.call(next, PAGE)).text).toContain('cancelled');
    expect((await visitor.post(callback, { code: 'a' })).status).toBe(400);
  });
});

test.each([
  [{ provider: 'apple', clientSecret: undefined }, /teamId/],
  [{ provider: 'apple', teamId: 'T' }, /privateKey/],
  [{ provider: 'entra', issuer: 'https://id.example.com/{tenantid}' }, /tenants/],
  [{ issuer: 'http://id.example.com' }, /plain HTTP/],
  [{ issuer: 'id.example.com' }, /not an http or https URL/],
  [{ provider: 'google', tokenUrl: 'http://id.example.com/token' }, /plain HTTP/],
  [{ provider: 'google', internalUrl: 'http://keycloak:8080' }, /allowPlain/],
  [{ provider: 'google', logoutParams: { to: '{url}' } }, /placeholder/],
  [{ provider: 'google', loginHintParam: 'state' }, /sets state itself/],
  [{ type: 'oauth2', provider: 'github', tokenUrl: 'https://git.example.com/token' }, /userInfoUrl/],
])('%j stops the start', async (keys, message) => {
  await expect(createGate(policyOf({ type: 'oidc', clientId: 'a', clientSecret: 'b', ...keys }))).rejects.toThrow(
    message,
  );
});
