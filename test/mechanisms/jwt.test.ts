import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { createGate } from 'gatechain';
import { CompactSign, exportPKCS8, exportSPKI, UnsecuredJWT } from 'jose';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { openGate } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { inSeconds, newKey, SECRET, secretJwt, sign, startIssuer } from '../support/tokens.js';

const policyWith = (sso) => ({
  mechanisms: { sso },
  chains: { authenticate: 'sso', rules: [{ match: '/open', access: 'permitAll' }, { access: 'authenticated' }] },
});

async function gateFor(config) {
  const opened = await openGate(policyWith({ type: 'jwt', issuer: 'tests', audience: 'shop', ...config }));
  const check = async (token) => opened.decide('GET /', bearer(await token));
  return { ...opened, check, code: async (token) => (await check(token)).code };
}

/** Moves the wall clock and the monotonic clock on, leaving timers real. */
function skip(milliseconds) {
  const [date, monotonic] = [Date.now(), performance.now()];
  vi.useFakeTimers({ toFake: ['Date'], now: date + milliseconds });
  vi.spyOn(performance, 'now').mockReturnValue(monotonic + milliseconds);
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('verification', () => {
  test.each([
    [{ exp: inSeconds(-60) }, /expired/],
    [{ exp: undefined }, /no exp claim/],
    [{ nbf: inSeconds(3600) }, /not valid yet/],
    [{ iss: 'other' }, /issuer is "other", not "tests"/],
    [{ aud: ['other'] }, /audience is \["other"\], not "shop"/],
    [{ aud: undefined }, /no aud claim/],
    [{ cnf: { jkt: 'a' } }, /bound to a key/],
    [{ token_use: 'refresh' }, /not an access token/],
    [{ token_use: 'access', typ: 'Offline' }, /not an access token/],
    [{ events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }, /not an access token/],
    [{ sub: '' }, /sub claim/],
    [{ sub: { a: 1 } }, /sub claim/],
  ])('claims %j are rejected', async (claims, reason) => {
    const decision = await (await gateFor(secretJwt)).check(sign(claims));
    expect(decision).toMatchObject({ status: 401, reason: expect.stringMatching(reason) });
    expect(decision.headers['www-authenticate']).toBe('Bearer realm="sso", error="invalid_token"');
  });

  test('forged, unsigned and broken tokens are rejected', async () => {
    const key = await newKey('a', 'RS256');
    const publicKey = await exportSPKI(key.publicKey);
    const { code } = await gateFor({ publicKey });
    const good = await sign({}, key.privateKey, { alg: 'RS256' });
    expect(await code(good)).toBeNull();
    const stranger = await newKey('a', 'RS256');
    const [head, , signature] = good.split('.');
    const bad = [
      sign({}, new TextEncoder().encode(publicKey)),
      sign({}, stranger.privateKey, { alg: 'RS256', jwk: stranger.jwk }),
      new UnsecuredJWT({ iss: 'tests', aud: 'shop', sub: 'ann', exp: inSeconds(60) }).encode(),
      `${head}.${(await sign({ sub: 'root' })).split('.')[1]}.${signature}`,
      `${good} ${good}`,
      `Bearer ${good}`,
      'a.b.c',
      '',
    ];
    for (const token of bad) expect(await code(token)).toBe('invalid_credentials');
  });

  test.each(['RS256', 'PS384', 'ES256', 'ES384', 'EdDSA'])(
    '%s verifies with a PEM whose line breaks are spelled out',
    async (alg) => {
      const key = await newKey('a', alg);
      const { code } = await gateFor({ publicKey: (await exportSPKI(key.publicKey)).replaceAll('\n', '\\n') });
      expect(await code(sign({}, key.privateKey, { alg }))).toBeNull();
    },
  );

  test('algorithms narrows what is accepted', async () => {
    const secret = SECRET.repeat(2);
    const { code } = await gateFor({ secret, algorithms: 'HS512' });
    const signed = (alg) => sign({}, new TextEncoder().encode(secret), { alg });
    expect([await code(signed('HS512')), await code(signed('HS256'))]).toEqual([null, 'invalid_credentials']);
  });

  test('a cached token ends at exp, plus the clock tolerance', async () => {
    const [tolerant, exact] = [await gateFor(secretJwt), await gateFor({ ...secretJwt, clockTolerance: '0s' })];
    skip(0);
    const token = await sign({ exp: inSeconds(100) });
    const codes = async () => [await tolerant.code(token), await exact.code(token)];
    expect(await codes()).toEqual([null, null]);
    skip(100_000);
    expect(await codes()).toEqual([null, 'invalid_credentials']);
    skip(5000);
    expect(await codes()).toEqual(['invalid_credentials', 'invalid_credentials']);
  });

  test('the cache is bounded, and tokens that are used once push none out', async () => {
    const { check } = await gateFor(secretJwt);
    const first = await sign();
    await check(first);
    const { principal } = await check(first);
    const isCached = async () => (await check(first)).principal === principal;
    const flood = async (uses) => {
      for (let n = 0; n < 700; n++) {
        const token = await sign({ padding: `${uses} ${n}`.padEnd(10_000) });
        for (let use = 0; use < uses; use++) await check(token);
      }
    };
    expect(await isCached()).toBe(true);
    await flood(1);
    expect(await isCached()).toBe(true);
    await flood(2);
    expect(await isCached()).toBe(false);
  });

  test('a token in a header of its own may repeat the scheme', async () => {
    const { decide } = await gateFor({ ...secretJwt, from: [{ header: 'X-Token' }, { header: 'Authorization' }] });
    const token = await sign();
    for (const headers of [
      { 'x-token': token },
      { 'x-token': `Bearer ${token}` },
      { authorization: `bEARER  ${token}` },
    ]) {
      expect((await decide('GET /', headers)).outcome).toBe('allow');
    }
  });
});

test.each([
  [
    {},
    { scope: 'a  b', scp: ['c'], roles: 'Domain Admins', authorities: ['x', 1] },
    { kind: 'user', scopes: ['a', 'b', 'c'], roles: ['Domain Admins'], authorities: ['x'] },
  ],
  [{}, { sub: 'app', client_id: 'app' }, { name: 'app', kind: 'client' }],
  [{}, { sub: undefined, client_id: 'app' }, { name: 'app', kind: 'client' }],
  [{}, { client_id: 'app' }, { name: 'ann', kind: 'user' }],
  [{ kind: 'client' }, {}, { name: 'ann', kind: 'client' }],
  [
    { claims: { name: 'email', roles: 'https://a.example/roles' } },
    { email: 'a@b', 'https://a.example/roles': ['A'] },
    { name: 'a@b', roles: ['A'] },
  ],
  [
    { claims: { roles: ['access.my.app.roles', 'groups', 'constructor.name'] } },
    { access: { 'my.app': { roles: ['A'] } }, groups: ['B'] },
    { roles: ['A', 'B'] },
  ],
  [{ claims: { name: 'email' } }, {}, { anonymous: true }],
])('with %j, the claims %j give %j', async (config, claims, expected) => {
  expect((await (await gateFor({ ...secretJwt, ...config })).check(sign(claims))).principal).toMatchObject(expected);
});

describe('key sets', () => {
  async function discovered() {
    const issuer = await startIssuer();
    return { issuer, ...(await gateFor({ issuer: issuer.url })) };
  }

  test('a flood of unknown key ids causes one fetch in 5 s, and a new key works after that', async () => {
    const { issuer, code } = await discovered();
    const next = await newKey('next');
    const flood = () =>
      Promise.all(Array.from({ length: 50 }, (_, n) => code(issuer.token({}, { ...next, kid: `k${n}` }))));
    skip(0);
    expect(new Set(await flood())).toEqual(new Set(['invalid_credentials']));
    issuer.keys.push(next);
    skip(4900);
    await flood();
    expect([issuer.fetches, await code(issuer.token({}, next))]).toEqual([1, 'invalid_credentials']);
    skip(200);
    await flood();
    expect([await code(issuer.token({}, next)), issuer.fetches]).toEqual([null, 2]);
  });

  test('a new key under an old id, or without one, is found too', async () => {
    const { issuer, code } = await discovered();
    expect(await code(issuer.token())).toBeNull();
    issuer.keys = [await newKey('first'), await newKey(undefined)];
    skip(5100);
    expect([await code(issuer.token()), await code(issuer.token({}, issuer.keys[1]))]).toEqual([null, null]);
  });

  test('a withdrawn key stops working, though its token was cached', async () => {
    const { issuer, code } = await discovered();
    const token = await issuer.token();
    expect(await code(token)).toBeNull();
    issuer.keys = [await newKey('other')];
    skip(301_000);
    await vi.waitFor(async () => expect(await code(token)).toBe('invalid_credentials'), 10_000);
  });

  test('known keys work through an outage, unknown ones give 503, and it ends by itself', async () => {
    const { issuer, code, logs } = await discovered();
    const next = await newKey('next');
    await code(issuer.token());
    issuer.fault = (_req, res) => res.writeHead(500).end();
    skip(24 * 3_600_000);
    expect(await code(issuer.token({}, next))).toBe('unavailable');
    expect(await code(issuer.token({ sub: 'bob' }))).toBeNull();
    expect(await code(issuer.token({}, { ...next, kid: 'first' }))).toBe('invalid_credentials');
    expect(logs.filter(({ msg }) => msg === 'cannot fetch the signing keys')).toMatchObject([
      { reason: expect.stringContaining('answered 500') },
    ]);
    Object.assign(issuer, { fault: undefined, keys: [next] });
    skip(5100);
    expect(await code(issuer.token())).toBeNull();
  });

  test.each([
    ['is down', (issuer) => issuer.close(), /ECONNREFUSED/],
    ['hangs', (issuer) => Object.assign(issuer, { fault: () => true }), /no answer within/],
    [
      'redirects',
      (issuer) => Object.assign(issuer, { fault: (_req, res) => res.writeHead(302, { location: '/jwks' }).end() }),
      /answered 302/,
    ],
    ['sends a page', (issuer) => Object.assign(issuer, { fault: (_req, res) => res.end('<html>') }), /JSON/],
    [
      'sends too much',
      (issuer) => Object.assign(issuer, { fault: (_req, res) => res.end(' '.repeat(2 ** 21)) }),
      /1 MiB/,
    ],
    [
      'sends no key set',
      (issuer) => Object.assign(issuer, { fault: (req, res) => req.url === '/jwks' && res.end('{}') }),
      /malformed/,
    ],
    [
      'has another name',
      (issuer) => Object.assign(issuer.metadata, { issuer: 'https://other.example' }),
      /must be equal/,
    ],
    [
      'points at plain HTTP',
      (issuer) => Object.assign(issuer.metadata, { jwks_uri: 'http://keys.invalid/jwks' }),
      /plain HTTP/,
    ],
  ])('a provider that %s gives 503, while public routes stay up', async (_how, damage, reason) => {
    const { issuer, check, code, decide } = await discovered();
    damage(issuer);
    expect(await check(issuer.token())).toMatchObject({ status: 503, reason: expect.stringMatching(reason) });
    expect((await decide('GET /open', bearer(await issuer.token()))).outcome).toBe('allow');
    expect([await code('junk'), await code(issuer.token({ iss: 'other' }))]).toEqual([
      'invalid_credentials',
      'invalid_credentials',
    ]);
  });

  test('jwksUrl needs no discovery, and RFC 8414 metadata is found', async () => {
    const issuer = await startIssuer();
    expect(await (await gateFor({ jwksUrl: `${issuer.url}/jwks` })).code(issuer.token({ iss: 'tests' }))).toBeNull();
    expect(issuer.requests).toEqual(['/jwks']);
    issuer.fault = (req, res) => req.url.includes('openid') && res.writeHead(404).end();
    expect(await (await gateFor({ issuer: issuer.url })).code(issuer.token())).toBeNull();
  });
});

test('unsafe settings are refused at load', async () => {
  const key = await newKey('a');
  const publicKey = await exportSPKI(key.publicKey);
  const weak = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ type: 'spki', format: 'pem' });
  const cases = [
    [{ issuer: 'http://id.example' }, /plain HTTP/],
    [{ jwksUrl: 'http://127.0.0.1.example/jwks' }, /plain HTTP/],
    [{}, /discovery/],
    [{ secret: undefined }, /undefined/],
    [{ secret: 'short' }, /32 bytes/],
    [{ secret: publicKey }, /as `publicKey`/],
    [{ secret: SECRET, publicKey }, /exclude each other/],
    [{ secret: SECRET, audience: undefined }, /`audience` is missing/],
    [{ publicKey: await exportPKCS8(key.privateKey) }, /private key/],
    [{ publicKey: weak }, /too weak/],
    [{ publicKey, algorithms: ['ES256', 'HS256'] }, /HS256 does not fit/],
    [{ publicKey, algorithms: 'none' }, /cannot be "none"/],
  ];
  for (const [config, message] of cases) {
    await expect(createGate(policyWith({ type: 'jwt', issuer: 'tests', audience: 'shop', ...config }))).rejects.toThrow(
      message,
    );
  }
});

test('a typ that names another kind of token is refused, unless the policy asks for it', async () => {
  const codes = async (config) => {
    const { code } = await gateFor({ secret: SECRET, ...config });
    return Promise.all(['JWT', 'at+jwt', 'logout+jwt'].map((typ) => code(sign({}, undefined, { alg: 'HS256', typ }))));
  };
  expect(await codes({})).toEqual([null, null, 'invalid_credentials']);
  expect(await codes({ typ: 'at+jwt' })).toEqual(['invalid_credentials', null, 'invalid_credentials']);
});

test.each(['HS256', 'RS256', 'PS384', 'ES256', 'EdDSA'])(
  'a new %s token with a known header is checked at once, and gets the answer that the first would',
  async (alg) => {
    const pair = alg === 'HS256' ? undefined : await newKey('a', alg);
    const config = pair ? { publicKey: await exportSPKI(pair.publicKey) } : { secret: SECRET };
    const key = pair?.privateKey ?? Buffer.from(SECRET);
    const warm = await gateFor(config);
    await warm.check(sign({}, key, { alg }));
    const headers = bearer(await sign({ sub: 'bob' }, key, { alg }));
    expect(warm.gate.decide({ method: 'GET', url: '/', headers })).toMatchObject({ principal: { name: 'bob' } });

    const changes = Object.entries({
      iss: [undefined, ['tests'], 'Tests', null],
      aud: [undefined, ['shop'], [1, 'shop'], [], 'shop2', null],
      exp: [undefined, inSeconds(-60), String(inSeconds(600)), [inSeconds(600)], null, 1e30],
      nbf: [inSeconds(600), inSeconds(-60), '1', null],
      iat: ['1', null, inSeconds(600)],
      sub: ['m\xfcller'],
      cnf: [{}],
    }).flatMap(([claim, values]) => values.map((value) => ({ [claim]: value })));
    const tokens = [];
    for (const change of changes) {
      const payload = JSON.stringify({ iss: 'tests', aud: 'shop', sub: 'ann', exp: inSeconds(600), ...change });
      tokens.push(await new CompactSign(Buffer.from(payload, 'latin1')).setProtectedHeader({ alg }).sign(key));
    }
    const good = headers.authorization.slice(7);
    for (const [at, character] of fc.sample(fc.tuple(fc.nat(good.length - 3), fc.constantFrom(...'A.=', '')), {
      seed: 1,
      numRuns: 20,
    }))
      tokens.push(good.slice(0, at) + character + good.slice(at + 1));
    tokens.push(good.replace(/[^.]*$/, ''));
    for (const token of tokens) expect(await warm.code(token), token).toBe(await (await gateFor(config)).code(token));
  },
);

test('callers who take turns are all cached', async () => {
  const { check } = await gateFor(secretJwt);
  const tokens = await Promise.all(Array.from({ length: 1000 }, (_, n) => sign({ sub: `user${n}` })));
  const round = () => Promise.all(tokens.map(async (token) => (await check(token)).principal));
  const [, second, third] = [await round(), await round(), await round()];
  expect(new Set([...second, ...third]).size).toBe(1000);
});
