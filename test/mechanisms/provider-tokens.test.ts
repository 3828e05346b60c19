import { generateKeyPairSync, sign as signBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SAMPLES } from '../fixtures/provider-tokens.js';
import { changesOf, explainWith, findingsOf, LOGIN, open, role } from '../support/analysis.js';
import { TEST_TLS } from '../support/certificates.js';
import { codeBlocks, folderWith, loadYaml, ROOT } from '../support/files.js';
import { openGate } from '../support/hosts.js';
import { bearer, listen } from '../support/http.js';
import { inSeconds, newKey, secretJwt, sign, startIssuer } from '../support/tokens.js';

const KEY = await newKey('k-1', 'RS256');
const FOREIGN = { origin: 'https://evil.example' };
const signed = (claims, { privateKey, alg, kid } = KEY) => sign(claims, privateKey, { alg, kid });
const policyWith = (sso, rules = LOGIN) => ({ mechanisms: { sso }, chains: { authenticate: 'sso', rules } });

afterEach(() => {
  vi.unstubAllGlobals();
  vi.unstubAllEnvs();
});

/** Answers the provider's real URLs without a network. Any other is 404. */
function standIn(documents) {
  const requested = [];
  vi.stubGlobal('fetch', async (url) => {
    requested.push(String(url));
    const body = documents[url];
    return body
      ? new Response(typeof body === 'string' ? body : JSON.stringify(body))
      : new Response('', { status: 404 });
  });
  return requested;
}

/** A gate with the `jwt` policy of the provider's page. */
async function gateFromPage(provider, changes = {}) {
  const page = readFileSync(join(ROOT, `docs/guides/providers/${provider}.md`), 'utf8');
  const policy = await loadYaml(codeBlocks(page, 'yaml').find((code) => code.includes('type: jwt')));
  Object.assign(policy.mechanisms[provider], changes);
  return openGate(policy);
}

async function startProvider(provider, changes = {}, keys = [KEY.jwk]) {
  const { user, machines, jwks, header, ...sample } = SAMPLES[provider];
  const { iss } = user ?? machines[0];
  const { issuer = iss, metadata = `${iss.replace(/\/$/, '')}/.well-known/openid-configuration` } = sample;
  standIn({ [metadata]: { issuer, jwks_uri: jwks }, [jwks]: { keys } });
  const { decide } = await gateFromPage(provider, changes);
  /** Each token is sent twice, since the second takes the fast path. */
  return async (claims, { key, method = 'GET', headers = {} } = {}) => {
    const token = await signed({ ...(user ?? machines[0]), ...claims }, key);
    const send = () => decide(`${method} /`, { ...(header ? { [header]: token } : bearer(token)), ...headers });
    const [first, second] = [await send(), await send()];
    expect(second.code).toBe(first.code);
    return second;
  };
}

test.each([
  ['entra', { name: 'u-1', kind: 'user', roles: ['staff', 'g-1'], scopes: ['read'] }],
  ['google', { name: 'u-1', kind: 'user' }],
  ['keycloak', { name: 'u-1', kind: 'user', roles: ['staff', 'editor'] }],
  ['auth0', { name: 'auth0|1', kind: 'user', authorities: ['read:orders'] }],
  ['okta', { name: 'ann@example.com', kind: 'user', roles: ['staff'] }],
  ['cognito', { name: 'u-1', kind: 'user', roles: ['staff'] }],
  ['github', { name: 'repo:acme/shop:ref:refs/heads/main', kind: 'client' }],
  ['gitlab', { name: 'project_path:acme/shop:ref_type:branch:ref:main', kind: 'client' }],
  ['apple', { name: 'u-1', kind: 'user' }],
  ['cloudflare', { name: 'u-1', kind: 'user' }],
])("the page for %s accepts its provider's token, and none for another service", async (provider, principal) => {
  const check = await startProvider(provider);
  expect(await check({})).toMatchObject({ code: null, principal });
  expect((await check({ aud: 'other', azp: 'other', client_id: 'other' })).code).toBe('invalid_credentials');
  expect((await check({ iss: 'https://other.example' })).code).toBe('invalid_credentials');
});

test.each([
  ['google', { iss: 'accounts.google.com' }, null],
  ['google', { hd: undefined }, /hd claim is missing/],
  ['keycloak', { typ: 'ID', aud: 'shop' }, /ID token/],
  ['keycloak', { azp: 'other', aud: 'shop' }, /its azp is "other", not "shop"/],
  ['cognito', { token_use: 'id', client_id: undefined, aud: '1example23456789' }, /token_use/],
  ['github', { repository_owner_id: '66' }, /repository_owner_id/],
  ['gitlab', { ref_protected: 'false' }, /ref_protected/],
  ['entra', { tid: 'other' }, /its issuer is/],
  ['entra', { tid: undefined }, /its issuer is/],
  ['entra', { tid: 'other', iss: 'https://login.microsoftonline.com/other/v2.0' }, /`tenants` does not list/],
  ['entra', { tid: undefined, iss: 'https://login.microsoftonline.com/{tenantid}/v2.0' }, /no tid/],
])('%s: a token with %j is rejected for %s', async (provider, claims, reason) => {
  const check = await startProvider(provider);
  await check({});
  expect((await check(claims)).reason ?? null).toEqual(reason && expect.stringMatching(reason));
});

test("entra: the key for personal accounts does not sign for an organisation's tenant", async () => {
  const [consumer, consumerKey] = ['9188040d-6c67-4c5b-b112-36a304b66dad', await newKey('k-2', 'RS256')];
  const iss = `https://login.microsoftonline.com/${consumer}/v2.0`;
  const keys = [
    { ...KEY.jwk, issuer: SAMPLES.entra.issuer },
    { ...consumerKey.jwk, issuer: iss },
  ];
  const check = await startProvider('entra', { tenants: '*' }, keys);
  expect((await check({})).code).toBe(null);
  expect((await check({ iss, tid: consumer }, { key: consumerKey })).code).toBe(null);
  expect((await check({}, { key: consumerKey })).reason).toMatch(/its key is for the issuer/);
});

test('a template without `tenants` or `provider` starts with a warning, and accepts no tenant', async () => {
  const check = await startProvider('entra', { tenants: undefined, provider: undefined });
  expect((await check({})).reason).toMatch(/`tenants` does not list/);
  expect(findingsOf(policyWith({ type: 'jwt', issuer: SAMPLES.entra.issuer, audience: 'a' }))).toMatchObject([
    { code: 'missing-key', severity: 'warn', message: expect.stringContaining('`tenants`') },
  ]);
});

test('cloudflare: a service token is a client named by common_name, and CSRF applies', async () => {
  const check = await startProvider('cloudflare');
  expect((await check({ sub: '', common_name: 'job' })).principal).toMatchObject({ name: 'job', kind: 'client' });
  expect((await check({}, { method: 'POST', headers: FOREIGN })).code).toBe('csrf');
});

describe('with no setting', () => {
  async function kindOf(claims) {
    const { decide } = await openGate(policyWith(secretJwt));
    return (await decide('GET /', bearer(await sign({ ...claims, iss: 'tests', aud: 'shop' })))).principal.kind;
  }

  test.each(Object.entries(SAMPLES))(
    "a machine's token from %s is a client, and a user's is not",
    async (_, sample) => {
      for (const machine of sample.machines) expect(await kindOf(machine), JSON.stringify(machine)).toBe('client');
      if (sample.user) expect(await kindOf(sample.user)).toBe('user');
    },
  );

  test.each([
    { ...SAMPLES.keycloak.user, preferred_username: 'service-account-shop' },
    { ...SAMPLES.auth0.user, sub: 'email|c-1@clients' },
    { ...SAMPLES.okta.user, sub: 'c-1' },
    { ...SAMPLES.entra.user, sub: 'o-1' },
    { sub: 'c-1@clients', sid: 's' },
    { sub: 'web@clients', client_id: 'web', sid: 's' },
    { sub: 'web@clients', azp: 'web', auth_time: 1 },
    { sub: 'u-1', email: 'a@b.iam.gserviceaccount.com', email_verified: true },
    { sub: 'u-1', azp: 'shop', client_id: 'shop', typ: 'Bearer', preferred_username: 'ann' },
    { sub: 'u-1', sid: 's', job_id: '7', project_path: 'a/b' },
    { sub: 'u-1', name: 'Ann', repository: 'a/b', run_id: '7' },
    { sub: 'system:serviceaccount:a:b', sid: 's' },
    { sub: 'web', azp: 'web', preferred_username: 'web' },
    { sub: 'u-1', email: 'a@b.iam.gserviceaccount.com', email_verified: false },
    { sub: 'u-1', cid: 'c-1', user_id: 'u-1' },
  ])('a user cannot become a client by a name of their choice: %j', async (claims) => {
    expect(await kindOf(claims)).toBe('user');
  });
});

describe('alb', () => {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signer = 'arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/shop/50dc6c495c0c9188';
  const KEYS = 'https://public-keys.auth.elb.eu-west-1.amazonaws.com';
  const padded = (bytes) => Buffer.from(bytes).toString('base64').replaceAll('+', '-').replaceAll('/', '_');

  function tokenOf(header = {}, claims = {}, key = privateKey) {
    const fields = {
      alg: 'ES256',
      kid: 'k-1',
      signer,
      iss: 'https://id.example.com',
      client: 'shop',
      exp: inSeconds(60),
    };
    const content = [
      { ...fields, ...header },
      { sub: 'u-1', email: 'a@example.com', ...claims },
    ]
      .map((part) => padded(JSON.stringify(part)))
      .join('.');
    return `${content}.${padded(signBytes('sha256', Buffer.from(content), { key, dsaEncoding: 'ieee-p1363' }))}`;
  }

  async function start() {
    const requested = standIn({ [`${KEYS}/k-1`]: publicKey.export({ type: 'spki', format: 'pem' }) });
    const { decide } = await gateFromPage('alb');
    return {
      requested,
      check: (token, line = 'GET /', more = {}) => decide(line, { 'x-amzn-oidc-data': token, ...more }),
    };
  }

  test('a padded token is accepted, its key is fetched once, and CSRF applies', async () => {
    const { check, requested } = await start();
    expect(tokenOf()).toMatch(/=\..*==$/);
    const decisions = await Promise.all([check(tokenOf()), check(tokenOf())]);
    expect(decisions.map(({ principal }) => principal.name)).toEqual(['u-1', 'u-1']);
    expect((await check(tokenOf(), 'POST /', FOREIGN)).code).toBe('csrf');
    expect(requested).toEqual([`${KEYS}/k-1`]);
  });

  test.each([
    [() => tokenOf({ signer: signer.replace('123456789012', '210987654321') }), /its signer is/],
    [() => tokenOf({ signer: undefined }), /its signer is missing/],
    [() => tokenOf({ client: 'other' }), /its client is/],
    [() => tokenOf({ iss: 'https://other.example' }), /its iss is/],
    [() => tokenOf({ alg: 'none' }), /not ES256/],
    [() => tokenOf({ kid: '../k-1' }), /no usable kid/],
    [() => tokenOf({ kid: 'k-2' }), /AWS does not have/],
    [() => tokenOf({ exp: inSeconds(-60) }), /expired/],
    [() => tokenOf({ exp: 'soon' }), /expired/],
    [() => tokenOf({}, { exp: inSeconds(-60) }), /expired/],
    [() => tokenOf({ exp: undefined }), /no exp/],
    [() => tokenOf({}, {}, generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey), /signature is wrong/],
    [() => tokenOf().slice(0, -10), /signature is wrong/],
    [() => 'a.b.c', /not a load balancer's token/],
  ])('bad token %# is rejected for %s', async (make, reason) => {
    expect(await (await start()).check(make())).toMatchObject({ status: 401, reason: expect.stringMatching(reason) });
  });

  test('made-up key ids cause few fetches, and a known key keeps working', async () => {
    const { check, requested } = await start();
    await check(tokenOf());
    await Promise.all(Array.from({ length: 50 }, (_, n) => tokenOf({ kid: `x-${n}` })).map((token) => check(token)));
    expect(requested.length).toBeLessThanOrEqual(21);
    expect((await check(tokenOf())).code).toBe(null);
  });
});

describe('reaching a provider', () => {
  async function listenWithTls(handler) {
    return (await listen(createHttpsServer(TEST_TLS, handler))).port;
  }

  test('kubernetes: the keys are fetched with the CA and the current token of the service account', async () => {
    const port = await listenWithTls((req, res) => {
      res.statusCode = req.headers.authorization === 'Bearer rotated' ? 200 : 401;
      res.end(JSON.stringify({ keys: [KEY.jwk] }));
    });
    const folder = folderWith({ 'ca.crt': TEST_TLS.cert, token: 'first\n' });
    const files = { caFile: join(folder, 'ca.crt'), tokenFile: join(folder, 'token') };
    const { decide } = await gateFromPage('kubernetes', {
      jwksUrl: `https://127.0.0.1:${port}/openid/v1/jwks`,
      ...files,
    });
    writeFileSync(files.tokenFile, 'rotated\n');
    const [pod] = SAMPLES.kubernetes.machines;
    expect((await decide('GET /', bearer(await signed(pod)))).principal).toMatchObject({
      name: pod.sub,
      kind: 'client',
    });
    const stranger = await signed({ ...pod, 'kubernetes.io': { namespace: 'other' } });
    expect((await decide('GET /', bearer(stranger))).code).toBe('invalid_credentials');
  });

  test.each([
    ['public', 'https://id.example.com/realms/shop/certs'],
    ['internal', 'http://keycloak:8080/realms/shop/certs'],
  ])('an internal address is used, where the metadata gives the %s URL of the keys', async (_, jwksUri) => {
    const issuer = 'https://id.example.com/realms/shop';
    standIn({
      'http://keycloak:8080/realms/shop/.well-known/openid-configuration': { issuer, jwks_uri: jwksUri },
      'http://keycloak:8080/realms/shop/certs': { keys: [KEY.jwk] },
    });
    const config = { type: 'jwt', issuer, audience: 'shop', internalUrl: 'http://keycloak:8080' };
    await expect(openGate(policyWith(config))).rejects.toThrow(/plain HTTP.*allowPlain: true/s);
    const { decide } = await openGate(policyWith({ ...config, allowPlain: true }));
    expect((await decide('GET /', bearer(await signed({ iss: issuer })))).code).toBe(null);
  });

  test('allowPlain does not extend to an address that only the provider names', async () => {
    const issuer = await startIssuer();
    issuer.metadata.jwks_uri = 'http://keys.invalid/jwks';
    const { decide } = await openGate(
      policyWith({ type: 'jwt', issuer: issuer.url, audience: 'shop', allowPlain: true }),
    );
    expect((await decide('GET /', bearer(await issuer.token()))).reason).toMatch(/jwks_uri cannot be used/);
  });

  test('HTTPS_PROXY is used, with its credentials, except for loopback and the hosts in NO_PROXY', async () => {
    const port = await listenWithTls((_req, res) => res.end(JSON.stringify({ keys: [KEY.jwk] })));
    const [proxy, tunnels] = [await listen(() => undefined), []];
    proxy.server.on('connect', (req, client) => {
      tunnels.push(`${req.url} ${req.headers['proxy-authorization']}`);
      const upstream = connect(port, '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
      client
        .on('error', () => undefined)
        .pipe(upstream.on('error', () => undefined))
        .pipe(client);
      onTestFinished(() => void upstream.destroy());
    });
    const codeAt = async (host) => {
      const jwksUrl = `https://${host}:${port}/jwks`;
      const { decide } = await openGate(
        policyWith({ type: 'jwt', issuer: 'tests', audience: 'shop', jwksUrl, ca: TEST_TLS.cert }),
      );
      return (await decide('GET /', bearer(await signed({})))).code;
    };
    vi.stubEnv('HTTPS_PROXY', `http://a:b@127.0.0.1:${proxy.port}`);
    vi.stubEnv('NO_PROXY', '.example');
    expect([await codeAt('inner.test'), await codeAt('127.0.0.1')]).toEqual([null, null]);
    // This name for the same machine does not count as loopback, and the certificate is not for it.
    vi.stubEnv('NO_PROXY', '.example,0.0.0.0');
    expect(await codeAt('0.0.0.0')).toBe('unavailable');
    expect(tunnels).toEqual([`inner.test:${port} Basic ${btoa('a:b')}`]);
  });
});

describe('a provider in the commands', () => {
  const google = { type: 'jwt', provider: 'google', audience: 'shop' };
  const keycloak = { type: 'jwt', provider: 'keycloak', issuer: 'https://id.example.com', audience: 'shop' };

  test("explain shows what it sets, and the policy's own keys win", () => {
    const cognito = { ...keycloak, provider: 'cognito', audienceClaim: 'client_id', claims: { name: 'username' } };
    expect(explainWith(policyWith(cognito), { method: 'GET', url: '/' }).steps.map(({ text }) => text)).toContain(
      'sso: provider cognito sets require.token_use: "access", claims.roles: "cognito:groups"',
    );
  });

  test("diff sees a key that is set back to the product's default", () => {
    const changes = changesOf(policyWith(keycloak), policyWith({ ...keycloak, claims: { roles: 'roles' } }));
    expect(changes).toMatchObject([{ kind: 'undecided', message: expect.stringContaining('claims.roles') }]);
  });

  test.each([
    [google, LOGIN, true],
    [{ type: 'jwt', issuer: 'https://accounts.google.com', audience: 'shop' }, LOGIN, true],
    [{ type: 'oauth2', provider: 'github', clientId: 'a', clientSecret: 'b' }, LOGIN, true],
    [{ type: 'oidc', provider: 'gitlab', clientId: 'a', clientSecret: 'b' }, LOGIN, true],
    [{ ...keycloak, provider: 'entra', issuer: SAMPLES.entra.issuer, tenants: '*' }, LOGIN, true],
    [google, { access: { not: { role: 'BANNED' } } }, true],
    [google, [open('/a'), role('/**')], false],
    [google, { access: { when: "principal.name == '1'" } }, false],
    [{ ...google, require: { hd: 'example.com' } }, LOGIN, false],
    [{ ...keycloak, provider: 'gitlab' }, LOGIN, false],
    [keycloak, LOGIN, false],
  ])('check warns of %j under %j: %s', (mechanism, rules, warns) => {
    const found = findingsOf(policyWith(mechanism, rules)).map(({ severity, code }) => `${severity} ${code}`);
    expect(found).toEqual(warns ? ['warn public-provider'] : []);
  });

  test.each([
    [{ provider: 'alb' }, 'missing-key signer'],
    [{ provider: 'alb', signer: 'arn:aws:elasticloadbalancing:*' }, 'invalid-value signer'],
    [{ provider: 'cloudflare', audience: 'a' }, 'missing-key issuer'],
    [{ provider: 'google' }, 'missing-key audience'],
    [{ provider: 'entra', issuer: SAMPLES.entra.issuer, audience: 'a' }, 'missing-key tenants'],
    [{ issuer: SAMPLES.entra.issuer, audience: 'a', tenants: 'common' }, 'invalid-value tenants'],
    [{ ...keycloak, tenants: 'a' }, 'invalid-value tenants'],
    [{ type: 'oidc', provider: 'github', clientId: 'a', clientSecret: 'b' }, 'invalid-value provider'],
  ])('%j is refused with %s', async (keys, finding) => {
    const { findings } = await openGate(policyWith({ type: 'jwt', ...keys })).catch((error) => error);
    expect(findings.map(({ code, key }) => `${code} ${key.replace('mechanisms.sso.', '')}`)).toEqual([finding]);
  });
});
