import { createGate } from 'gatechain';
import { describe, expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';
import { basic, bearer } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

const token = await sign();
const cookie = `token=${token}`;
const policyWith = (chain) => ({
  directories: { all: { type: 'custom', verify: () => ({ name: 'ann' }) } },
  mechanisms: {
    sso: { ...secretJwt, from: ['bearer', { cookie: 'token' }] },
    password: { type: 'basic', directories: 'all' },
  },
  chains: { authenticate: ['sso', 'password'], rules: { access: 'permitAll' }, ...chain },
});
const decideWith = async (chain, line, headers, more) =>
  (await openGate(policyWith(chain))).decide(line, { host: 'shop.example', ...headers }, more);

describe('CSRF', () => {
  const evil = 'https://evil.example';

  test.each([
    ['POST', { cookie, 'sec-fetch-site': 'cross-site' }, 'csrf'],
    ['POST', { cookie, 'sec-fetch-site': 'same-site' }, 'csrf'],
    ['DELETE', { cookie, origin: evil }, 'csrf'],
    ['POST', { cookie, origin: 'http://shop.example:81' }, 'csrf'],
    ['POST', { cookie, origin: 'null' }, 'csrf'],
    ['POST', { cookie, origin: evil, 'sec-fetch-site': 'same-origin' }, 'csrf'],
    ['POST', { ...basic('ann', 'x'), origin: evil }, 'csrf'],
    ['GET', { cookie, origin: evil, upgrade: 'WebSocket' }, 'csrf'],
    ['GET', { cookie, origin: evil }, null],
    ['POST', { cookie }, null],
    ['POST', { cookie, origin: 'http://shop.example', 'sec-fetch-site': 'same-origin' }, null],
    ['POST', { cookie, origin: 'https://shop.example' }, null],
    ['POST', { cookie, origin: 'null', 'sec-fetch-site': 'same-origin' }, null],
    ['POST', { cookie, 'sec-fetch-site': 'none' }, null],
    ['POST', { ...bearer(token), cookie, origin: evil }, null],
    ['POST', { cookie: 'token=stale', origin: evil }, null],
  ])('%s case %#', async (method, headers, code) => {
    expect((await decideWith({}, `${method} /`, headers)).code).toBe(code);
  });

  test("a site's plain HTTP twin is another origin", async () => {
    expect((await decideWith({}, 'POST /', { cookie, origin: 'http://shop.example' }, { secure: true })).code).toBe(
      'csrf',
    );
  });

  test.each([
    [{ csrf: false }, null],
    [{ csrf: { trustedOrigins: 'HTTPS://App.Example:443/' } }, null],
    [{ csrf: { trustedOrigins: 'https://*.example' } }, null],
    [{ csrf: { trustedOrigins: 'https://*.app.example' } }, 'csrf'],
    [{ cors: { origins: 'https://app.example', credentials: true } }, null],
    [{ cors: { origins: 'https://app.example' } }, 'csrf'],
    [{ cors: { origins: '*' } }, 'csrf'],
  ])('with %j, a post from app.example gives %s', async (chain, code) => {
    expect(
      (await decideWith(chain, 'POST /', { cookie, origin: 'https://app.example', 'sec-fetch-site': 'cross-site' }))
        .code,
    ).toBe(code);
  });
});

describe('CORS', () => {
  const cors = { origins: 'https://app.example', methods: ['GET', 'put'], headers: 'Authorization', credentials: true };
  const preflight = (config, origin, method, headers = '') =>
    decideWith({ cors: config }, 'OPTIONS /', {
      origin,
      'access-control-request-method': method,
      'access-control-request-headers': headers,
    });

  test('a preflight gets what is listed, and nothing else', async () => {
    expect(await preflight(cors, 'https://app.example', 'PUT', 'authorization')).toMatchObject({
      outcome: 'endpoint',
      headers: { 'access-control-allow-credentials': 'true', 'access-control-allow-methods': 'GET, HEAD, PUT' },
    });
    for (const asked of [
      ['https://app.example.evil', 'PUT'],
      ['null', 'PUT'],
      ['https://app.example', 'DELETE'],
      ['https://app.example', 'PUT', 'x-other'],
    ]) {
      const { code, headers } = await preflight(cors, ...asked);
      expect([code, headers['access-control-allow-origin']]).toEqual(['cors', undefined]);
    }
  });

  test('every origin can be allowed, but not with credentials', async () => {
    expect(
      (await preflight({ origins: '*' }, 'https://any.example', 'PATCH')).headers['access-control-allow-origin'],
    ).toBe('*');
    await expect(createGate(policyWith({ cors: { origins: '*', credentials: true } }))).rejects.toThrow(/every site/);
    await expect(createGate(policyWith({ cors: { origins: 'https://a.example/app' } }))).rejects.toThrow(
      /not an origin/,
    );
  });

  test('an OPTIONS request that is no preflight meets the rules', async () => {
    expect(
      (await decideWith({ cors, rules: { access: 'authenticated' } }, 'OPTIONS /', { origin: 'https://app.example' }))
        .status,
    ).toBe(401);
  });
});

test('requireHttps redirects with the path and query intact', async () => {
  const redirect = async (requireHttps, line, more) =>
    (await decideWith({ requireHttps }, line, { host: 'shop.example:8080' }, more)).headers?.location;
  expect(await redirect(true, 'POST /a%20b?c=%2F')).toBe('https://shop.example/a%20b?c=%2F');
  expect(await redirect(true, 'GET /a', { secure: true })).toBeUndefined();
  expect(await redirect({ only: '/pay/**', port: 8443 }, 'GET /pay')).toBe('https://shop.example:8443/pay');
  expect(await redirect({ only: '/pay/**' }, 'GET /a')).toBeUndefined();
});

test('security headers can be changed, and turned off', async () => {
  const names = async (headers, more) =>
    (await decideWith({ headers }, 'GET /', {}, more)).responseHeaders.map(({ name }) => name);
  const usual = ['x-content-type-options', 'x-frame-options', 'referrer-policy'];
  expect(await names(undefined)).toEqual(usual);
  expect(await names(true, { secure: true })).toEqual([...usual, 'strict-transport-security']);
  expect(await names({ 'X-Frame-Options': false, 'Content-Security-Policy': "default-src 'self'" })).toEqual([
    usual[0],
    usual[2],
    'content-security-policy',
  ]);
  expect(await names(false, { secure: true })).toEqual([]);
});
