import { createServer, request } from 'node:https';
import { createGate } from 'gatechain';
import { protect } from 'gatechain/node';
import { describe, expect, test } from 'vitest';
import { clock } from '../support/clock.js';
import { echo, HOSTS, openGate, openGateway, serve } from '../support/hosts.js';
import { listen } from '../support/http.js';
import { loadRecipe, serveRecipe } from '../support/recipes.js';
import { certificates } from '../support/servers.js';
import { RULES, users, withForm } from '../support/visitor.js';

describe('a sign-on header', () => {
  const recipe = (host, PROXY) => serveRecipe('user-header', { PROXY }, { host });
  const ann = { 'remote-user': 'ann', 'remote-groups': 'ADMIN, USER' };

  test.each(HOSTS)('counts from the named sources only, and health needs none, in %s', async (host) => {
    const [near, far] = [await recipe(host, '127.0.0.1'), await recipe(host, '192.0.2.1')];
    expect([(await near.call('GET /admin/a', ann)).json.user, (await near.call('GET /a')).status]).toEqual([
      'ann',
      401,
    ]);
    expect([
      (await far.call('GET /a', { ...ann, 'x-forwarded-for': '192.0.2.1' })).status,
      (await far.call('GET /health')).status,
    ]).toEqual([401, 200]);
    expect((await far.call('GET /health', { ...ann, remote_user: 'ann' })).text).not.toMatch(/ann|ADMIN/);
    expect((await near.call('GET /a', { 'remote-user': ['root', 'ann'] })).status).toBe(401);
    expect((await near.call('POST /a', { ...ann, origin: 'https://evil.example' })).json.code).toBe('csrf');
  });

  test('takes roles from its directories, and is refused with forward-auth or without sources', async () => {
    const web = { type: 'header', from: { header: 'Remote-User' }, trustedSources: '127.0.0.1', directories: 'staff' };
    const policy = {
      ...withForm(),
      directories: { staff: { type: 'static', users: { zoë: users.ann } } },
      mechanisms: { web },
      trustedProxies: '127.0.0.1',
    };
    const { decide } = await openGate(policy);
    const status = async (name) =>
      (await decide('GET /admin/a', { 'remote-user': Buffer.from(name).toString('latin1') })).status;
    expect([await status('zoë'), await status('joe')]).toEqual([null, 401]);
    await expect(openGateway(policy, { forwardAuth: { listen: 0, proxy: 'nginx' } })).rejects.toThrow(
      /proxy as its peer/,
    );
    await expect(createGate({ ...policy, mechanisms: { web: { ...web, trustedSources: undefined } } })).rejects.toThrow(
      /anyone else could send/,
    );
  });
});

describe('a client certificate', () => {
  function authority() {
    const make = certificates();
    const ca = make('ca');
    make('rogue', { subject: '/CN=ca' });
    const extensions = ['subjectAltName=email:ann@example.org,URI:spiffe://shop/billing'];
    return {
      ca,
      server: make('server', {
        issuer: 'ca',
        extensions: ['subjectAltName=IP:127.0.0.1', 'extendedKeyUsage=serverAuth'],
      }),
      ann: make('ann', { issuer: 'ca', subject: '/O=Shop, Inc./CN=ann', extensions, days: 1 }),
      forged: make('forged', { issuer: 'rogue', subject: '/CN=ann' }),
    };
  }
  const get = (port, ca, client) =>
    new Promise((resolve, reject) => {
      const outgoing = request(
        { host: '127.0.0.1', port, path: '/a', ca: ca.cert, agent: false, ...client },
        async (res) => resolve(res.statusCode === 200 ? JSON.parse(String(await res.toArray())).user : res.statusCode),
      );
      outgoing.on('error', reject).end();
    });

  test('names the caller at the gateway and in an application', async () => {
    const { ca, server, ann, forged } = authority();
    const policy = await loadRecipe(
      'client-certificates',
      {},
      { 'ca.crt': ca.cert, 'tls.crt': server.cert, 'tls.key': server.key },
    );
    const gateway = await openGateway(policy, {
      tls: policy.gateway.tls,
      upstreams: { url: (await listen(echo)).url },
    });
    const own = await listen(
      createServer(
        { ...server, ca: ca.cert, requestCert: true, rejectUnauthorized: false },
        protect(gateway.gate, echo),
      ),
    );
    for (const { port } of [gateway, own])
      expect([
        await get(port, ca, ann),
        await get(port, ca, {}),
        await get(port, ca, server),
        await get(port, ca, forged),
      ]).toEqual(['ann', 401, 401, 401]);
  });

  test('from a trusted proxy is checked again, and gives its subject or an alternative name', async () => {
    const { ca, server, ann, forged } = authority();
    const wait = clock();
    const nameOf = async (value, name, ip = '127.0.0.1') => {
      const certs = { type: 'x509', ca: ca.cert, name, from: { header: 'Client-Cert' }, trustedSources: '127.0.0.1' };
      const { decide } = await openGate({ mechanisms: { certs }, chains: { authenticate: 'certs', rules: RULES } });
      return (await decide('GET /a', { 'client-cert': value }, { ip })).principal.name;
    };
    const [escaped, der] = [encodeURIComponent(ann.cert), `:${ann.cert.replace(/-----[^-]+-----|\n/g, '')}:`];
    expect([
      await nameOf(escaped),
      await nameOf(der, 'subject'),
      await nameOf(der, 'email'),
      await nameOf(der, 'uri'),
      await nameOf(der, 'dns'),
    ]).toEqual(['ann', 'CN=ann,O=Shop\\, Inc.', 'ann@example.org', 'spiffe://shop/billing', undefined]);
    for (const value of [
      encodeURIComponent(forged.cert),
      encodeURIComponent(server.cert),
      `${der}, ${der}`,
      'nonsense',
    ])
      expect(await nameOf(value)).toBeUndefined();
    expect(await nameOf(der, 'cn', '192.0.2.1')).toBeUndefined();
    wait(2 * 24 * 60);
    expect(await nameOf(der)).toBeUndefined();
  });
});

test('a sign-on header takes no second line of roles, and asks the next directory when one is down', async () => {
  const down = { type: 'custom', verify() {}, find: () => Promise.reject(new Error('down')) };
  const web = { type: 'header', from: { header: 'User' }, rolesHeader: 'Roles', trustedSources: '127.0.0.1' };
  const { call } = await serve('node', {
    ...withForm(),
    directories: { down, staff: { type: 'static', users } },
    mechanisms: { web: { ...web, directories: ['down', 'staff'] } },
  });
  const status = async (headers) => (await call('GET /a', headers)).status;
  expect([
    await status({ user: 'bob' }),
    await status({ user: 'joe' }),
    await status({ user: 'bob', roles: ['ADMIN', 'USER'] }),
  ]).toEqual([200, 503, 401]);
});
