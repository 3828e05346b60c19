import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { describe, expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { TEST_TLS } from '../support/certificates.js';
import { codeBlocks, docSection, folderWith, ROOT } from '../support/files.js';
import { echo, serve } from '../support/hosts.js';
import { bearer, freePort, listen, send } from '../support/http.js';
import { startOidc } from '../support/oidc.js';
import { runCli, startNode, startServe } from '../support/processes.js';
import { behindProxy } from '../support/proxies.js';
import { startLdap, startRedis, startSaml } from '../support/servers.js';
import { secretJwt, sign, startIssuer } from '../support/tokens.js';
import { PAGE, visitorOf } from '../support/visitor.js';

const KEYS = '/.well-known/gatechain/jwks.json';
const token = { audience: 'app' };
const withJwt = {
  ignore: '/css/**',
  mechanisms: { sso: secretJwt },
  chains: { authenticate: 'sso', rules: { access: 'authenticated' } },
};
const keysAt = async (port) => createLocalJWKSet((await send(port, `GET ${KEYS}`)).json);

test("the manual's application believes the gateway's workers alone, also after a rotation", async () => {
  const page = docSection('docs/reference/identity.md', 'Identity for the application');
  const cwd = folderWith({
    'gatechain.yaml': codeBlocks(page, 'yaml')[0],
    'app.mjs': codeBlocks(page, 'javascript')[0],
  });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  const [issuer, appPort] = [await startIssuer(), await freePort()];
  const env = { ISSUER: issuer.url, APP_URL: `http://127.0.0.1:${appPort}` };
  const { port } = await startServe({ cwd, env }, ['--listen', '127.0.0.1:0', '--workers', '2']);
  startNode(['app.mjs'], { cwd, env: { PORT: String(appPort), GATEWAY_URL: `http://127.0.0.1:${port}` } });
  const direct = await vi.waitFor(() => send(appPort, 'GET /', { 'x-auth-assertion': 'FORGED' }), 20_000);
  expect(direct.status).toBe(401);

  const credential = bearer(await issuer.token({ email: 'ann@example.com' }));
  const greetings = async () => {
    const answers = await Promise.all(Array.from({ length: 8 }, () => send(port, 'GET /', credential)));
    return [...new Set(answers.map(({ text }) => text))];
  };
  expect(await greetings()).toEqual(['Hello, ann@example.com']);
  const { keys } = JSON.parse((await runCli(['keys', 'rotate', '--json'], { cwd, env })).stdout);
  expect((await send(port, `GET ${KEYS}`)).json.keys.map(({ kid }) => kid)).toEqual(keys.map(({ kid }) => kid));
  expect(keys).toHaveLength(2);
  expect(await greetings()).toEqual(['Hello, ann@example.com']);
});

test('instances share the keys in Redis, drop a leaked one, and send nobody on without an assertion', async () => {
  const redis = await startRedis();
  const policy = { ...withJwt, gateway: { identity: { token } }, store: { type: 'redis', url: redis.url } };
  const [one, other] = [await serve('gateway', policy), await serve('gateway', policy)];
  const credential = bearer(await sign());
  const assertion = async () => (await one.call('GET /a', credential)).json.headers['x-auth-assertion'];
  const first = await assertion();
  await jwtVerify(first, await keysAt(other.port));

  const cwd = folderWith({ 'gatechain.yaml': JSON.stringify(policy) });
  const { keys } = JSON.parse((await runCli(['keys', 'rotate', '--overlap', '0s', '--json'], { cwd })).stdout);
  await vi.waitFor(async () => expect(decodeProtectedHeader(await assertion()).kid).toBe(keys[0].kid), 10_000);
  await expect(jwtVerify(first, await keysAt(other.port))).rejects.toThrow('no applicable key');

  await redis.stop();
  await vi.waitFor(async () => expect((await one.call('GET /a', credential)).status).toBe(503), 10_000);
  expect([(await one.call(`GET ${KEYS}`)).status, (await one.call('GET /css/a')).status]).toEqual([503, 200]);
});

test.each(['nginx', 'caddy', 'traefik'])(
  "behind %s, the gate's headers arrive and a client's do not",
  async (proxy) => {
    const headers = {
      'X-Auth-Email': 'claims.email',
      'Remote-User': 'name',
      'X-Forwarded-User': 'name',
      'X-Auth-Roles': false,
    };
    const upstream = await listen(echo);
    const { port } = await behindProxy(proxy, { ...withJwt, gateway: { identity: { headers, token } } }, upstream.url);
    const forged = Object.fromEntries([...Object.keys(headers), 'X-Auth-Assertion'].map((name) => [name, 'FORGED']));
    const ann = bearer(await sign({ email: 'ann@example.com', roles: ['A'] }));

    const { json } = await send(port, 'GET /a', { ...forged, ...ann });
    expect(json.headers).toMatchObject({
      'x-auth-email': 'ann@example.com',
      'remote-user': 'ann',
      'x-forwarded-user': 'ann',
    });
    expect(json.headers).not.toHaveProperty('x-auth-roles');
    const { payload } = await jwtVerify(json.headers['x-auth-assertion'], await keysAt(port), token);
    expect(payload).toMatchObject({ sub: 'ann', roles: ['A'] });

    for (const [path, credential] of [
      ['/css/a', {}],
      ['/a', bearer(await sign())],
    ]) {
      const { status, text } = await send(port, `GET ${path}`, { ...forged, ...credential });
      expect([status, text.includes('FORGED')]).toEqual([200, false]);
      for (const name of ['Remote_User', 'remote.user', 'X_Auth_Assertion'])
        expect((await send(port, `GET ${path}`, { [name]: 'FORGED', ...credential })).text).not.toContain('FORGED');
    }
  },
);

describe('a user with 300 groups, 36 KB in all, logs in and is served', () => {
  const groups = Array.from({ length: 300 }, (_, index) => `group-${index}-`.padEnd(120, 'x'));
  const policyWith = (sso, more = {}) => ({
    gateway: { identity: { roles: 'group-7-*', token } },
    mechanisms: { sso },
    chains: { authenticate: 'sso', rules: { access: { role: groups.at(-1) } } },
    ...more,
  });
  const gatewayOn = (policy, port) => serve('gateway', policy, { ports: [port] });
  const expectServed = ({ headers }) =>
    expect([headers?.['x-auth-roles'], headers && decodeJwt(headers['x-auth-assertion']).roles]).toEqual([
      groups[7],
      [groups[7]],
    ]);

  async function logInByOidc(userGroups) {
    const port = await freePort();
    const op = await startOidc(`http://127.0.0.1:${port}`, {}, userGroups);
    const sso = {
      type: 'oidc',
      issuer: op.issuer,
      clientId: 'shop',
      clientSecret: 'PRIVATE',
      claims: { roles: 'groups' },
    };
    const { logs } = await gatewayOn(policyWith({ ...sso, userInfo: true }), port);
    const visitor = visitorOf(port);
    let { location } = (await visitor.call('GET /a', PAGE)).headers;
    if (location.startsWith('/')) ({ location } = (await visitor.call(`GET ${location}`, PAGE)).headers);
    return { visitor, logs, callback: await visitor.call(`GET ${await op.approve(location)}`, PAGE) };
  }

  test('by OpenID Connect', async () => {
    const { visitor, callback } = await logInByOidc(groups);
    expect(callback.status).toBe(303);
    expectServed((await visitor.call('GET /a')).json);
  });

  test('and one with too many for a session is refused, and told why', async () => {
    const many = [0, 1, 2, 3].flatMap((part) => groups.map((group) => part + group));
    const { callback, logs } = await logInByOidc(many);
    expect([callback.status, callback.text]).toEqual([403, expect.stringContaining('too many groups')]);
    expect(logs.at(-1).reason).toContain('a session holds 256 KiB');
  });

  test('by SAML', async () => {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const providers = { shop: { AssertionConsumerService: `${url}/login/sso/callback` } };
    const { metadataUrl } = await startSaml(providers, { groups });
    await gatewayOn(
      policyWith({
        type: 'saml',
        entityId: 'shop',
        metadataUrl,
        baseUrl: url,
        claims: { name: 'uid', roles: 'groups' },
      }),
      port,
    );
    const page = await openPage();
    await page.goto(`${url}/a`);
    await page.locator('[name=username]').fill('ann');
    await page.locator('[name=password]').fill('wonder');
    await page.locator('[name=password]').press('Enter');
    await page.waitForURL(({ origin }) => origin === url);
    expectServed(await page.evaluate(async () => (await fetch('/a')).json()));
  });

  test('by LDAP, behind nginx', async () => {
    const ldap = await startLdap(TEST_TLS, '', groups);
    const staff = {
      type: 'ldap',
      url: ldap.url,
      bindDn: 'cn=admin,dc=example,dc=org',
      bindPassword: 'PRIVATE',
      userBase: 'ou=people,dc=example,dc=org',
      groupBase: 'ou=groups,dc=example,dc=org',
    };
    const policy = policyWith({ type: 'form', directories: 'staff' }, { directories: { staff } });
    const visitor = visitorOf((await behindProxy('nginx', policy, (await listen(echo)).url)).port);
    expect((await visitor.logIn('ann')).status).toBe(303);
    expectServed((await visitor.call('GET /a')).json);
  });
});
