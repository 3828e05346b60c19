import { createServer } from 'node:net';
import * as ldapts from 'ldapts';
import { describe, expect, test } from 'vitest';
import { withConnection } from '../../src/directories/ldap/connection.js';
import { openLdap } from '../../src/directories/ldap/directory.js';
import { NEW_PASSWORD, serveWithAccount } from '../support/account.js';
import { clock } from '../support/clock.js';
import { openGate } from '../support/hosts.js';
import { basic, listen } from '../support/http.js';
import { serveRecipe } from '../support/recipes.js';
import { certificates, startLdap, startPostgres } from '../support/servers.js';
import { RULES, users, visitorOf } from '../support/visitor.js';

async function ldapServer(settings) {
  const make = certificates();
  const [ca, other] = [make('ca'), make('other')];
  return {
    ...(await startLdap(make('ldap', { issuer: 'ca', extensions: ['subjectAltName=IP:127.0.0.1'] }), settings)),
    ca: ca.cert,
    otherCa: other.cert,
  };
}

async function logInTo(config) {
  const staff = {
    type: 'ldap',
    bindDn: 'cn=admin,dc=example,dc=org',
    bindPassword: 'PRIVATE',
    userBase: 'ou=people,dc=example,dc=org',
    ...config,
  };
  const { decide, logs } = await openGate({
    directories: { staff },
    mechanisms: { web: { type: 'basic', directories: 'staff', throttle: false } },
    chains: { authenticate: 'web', rules: RULES },
  });
  const as = async (name, password = 'wonder') => {
    const { status, principal } = await decide('GET /a', basic(name, password));
    return status ?? principal;
  };
  return { as, logs };
}

test('LDAP changes and resets a password by the password-modify operation, for a user who logs in by address', async () => {
  const { url } = await ldapServer('access to attrs=userPassword by self write by anonymous auth by * none');
  const directory = {
    type: 'ldap',
    url,
    bindDn: 'cn=admin,dc=example,dc=org',
    bindPassword: 'PRIVATE',
    userBase: 'ou=people,dc=example,dc=org',
    userFilter: '(mail={username})',
    writePasswords: true,
  };
  const app = await serveWithAccount({ directory });
  const login = 'ann@example.org';
  const [own, other] = [await app.logIn(login), await app.logIn(login)];
  expect((await app.change(own, { currentPassword: 'wrong' })).status).toBe(401);
  expect((await app.change(own)).status).toBe(303);
  expect([await own.who(), await other.who()]).toEqual(['ann', 401]);
  expect([await app.canLogIn(login, 'wonder'), await app.canLogIn(login, NEW_PASSWORD)]).toEqual([false, true]);

  const long = 'größer als ein Byte '.repeat(20);
  expect((await app.reset(await app.askForLink(login), long)).status).toBe(303);
  expect([app.mails[0].to, await own.who(), await app.canLogIn(login, long)]).toEqual([login, 401, true]);
  expect(await app.canLogIn(login, NEW_PASSWORD)).toBe(false);
});

test('LDAP binds as the user, takes no filter from a name and no empty password, and gives groups as roles', async () => {
  const { url } = await ldapServer();
  for (const memberOf of [false, true]) {
    const { as, logs } = await logInTo({ url, memberOf, groupBase: 'ou=groups,dc=example,dc=org', attributes: 'mail' });
    expect(await as('ANN')).toMatchObject({
      name: 'ann',
      roles: ['ADMIN'],
      claims: { mail: 'ann@example.org', dn: 'uid=ann,ou=people,dc=example,dc=org' },
    });
    expect(await as('o(d*d),x')).toMatchObject({ roles: ['A, B'] });
    for (const name of ['*', 'an*', 'ann)(uid=*', '\\61nn', '{dn}', 'nobody']) expect(await as(name), name).toBe(401);
    expect([await as('ann', ''), await as('ann', 'wrong'), /wonder|PRIVATE/.test(JSON.stringify(logs))]).toEqual([
      401,
      401,
      false,
    ]);
  }
  const { as, logs } = await logInTo({ url, bindPassword: 'wrong' });
  expect([await as('ann'), logs.at(-1).reason]).toEqual([
    503,
    expect.stringContaining('check bindDn and bindPassword'),
  ]);
});

describe('LDAP groups, read by an account with limits', () => {
  const groupBase = 'ou=groups,dc=example,dc=org';
  const reader = { bindDn: 'uid=zed,ou=people,dc=example,dc=org', bindPassword: 'wonder', groupBase };

  test.each([
    ['', { groupBase: 'ou=people,dc=example,dc=org' }, 'check groupBase'],
    ['', { groupBase: 'ou=typo,dc=example,dc=org', memberOf: true }, 'check groupBase'],
    ['', { groupFilter: '(memberUid={username})' }, 'finds nothing for (memberUid=*)'],
    [`access to dn.children="${groupBase}" by * none`, {}, 'check groupBase'],
    ['access to attrs=member by * none', {}, 'finds nothing for (member=*)'],
    ['access to attrs=cn by * none', {}, 'cannot read a cn'],
    ['access to attrs=memberOf by * none', { memberOf: true }, 'no user who has memberOf'],
    ['sizelimit 1', { groupBase: 'dc=example,dc=org' }, 'SizeLimitExceeded'],
  ])('are incomplete with "%s" and %j', async (settings, keys, cause) => {
    const { as } = await logInTo({ url: (await ldapServer(settings)).url, ...reader, ...keys });
    expect((await as('o(d*d),x')).incomplete).toEqual({ fields: ['roles'], reason: expect.stringContaining(cause) });
  });

  test('refuse the login if groupBase is hidden', async () => {
    const { url } = await ldapServer(`access to dn.subtree="${groupBase}" by * none`);
    const { as, logs } = await logInTo({ url, ...reader });
    expect([await as('ann'), logs.at(-1).reason]).toEqual([503, expect.stringContaining('check groupBase')]);
  });

  test('are complete if pages get past the limit, and for a user who has none', async () => {
    const { url } = await ldapServer('sizelimit size.soft=1 size.hard=1 size.prtotal=unlimited');
    const paged = await (await logInTo({ url, ...reader, groupBase: 'dc=example,dc=org' })).as('o(d*d),x');
    expect([paged.roles.toSorted(), paged.incomplete]).toEqual([['A, B', 'ADMIN'], undefined]);
    for (const keys of [
      {},
      { memberOf: true },
      { groupFilter: '(member=uid={username},ou=people,dc=example,dc=org)' },
    ]) {
      const { as } = await logInTo({ url, ...reader, groupBase: 'ou=other,dc=example,dc=org', ...keys });
      const { roles, incomplete } = await as('ann');
      expect([roles, incomplete]).toEqual([[], undefined]);
    }
  });
});

test('LDAP finds nobody for an unknown name that could be base64', async () => {
  const config = { url: (await ldapServer()).url, bindDn: 'cn=admin,dc=example,dc=org', bindPassword: 'PRIVATE' };
  const directory = await openLdap({ ...config, userBase: 'dc=example,dc=org' }, { keep: (_key, open) => open() });
  expect([await directory.find({ name: 'gone' }), (await directory.find({ name: 'ann' })).name]).toEqual([
    undefined,
    'ann',
  ]);
});

test('LDAPS and StartTLS trust the private CA, and no other', async () => {
  const { url, tlsUrl, ca, otherCa } = await ldapServer();
  for (const way of [{ url: tlsUrl }, { url, startTls: true }]) {
    expect((await (await logInTo({ ...way, ca })).as('ann')).name).toBe('ann');
    const byName = { ...way, ca, url: way.url.replace('127.0.0.1', 'localhost') };
    for (const config of [{ ...way, ca: otherCa }, way, byName])
      expect(await (await logInTo(config)).as('ann')).toBe(503);
  }
});

test.each([false, true])('LDAP sends no password on a second connection, with startTls: %s', async (startTls) => {
  const { url, ca, stop, start } = await ldapServer();
  const bindAfterRestart = withConnection(ldapts, { url, ca, startTls }, 4000, async (client) => {
    const bind = () => client.bind('cn=admin,dc=example,dc=org', 'PRIVATE');
    await bind();
    await stop();
    await start();
    await bind();
  });
  // After StartTLS, ldapts may not notice that the socket has closed, and waits on it.
  await expect(bindAfterRestart).rejects.toThrow(
    startTls ? /closed the connection|no answer/ : /closed the connection/,
  );
});

test('LDAP closes its connection after a refusal, and when the server does not answer', async () => {
  const silent = await listen(createServer((socket) => socket.resume()));
  const countSockets = () => process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length;
  const { url } = await ldapServer();
  const before = countSockets();
  expect(await (await logInTo({ url, bindPassword: 'wrong' })).as('ann')).toBe(503);
  expect(await (await logInTo({ url: `ldap://127.0.0.1:${silent.port}`, timeout: '200ms' })).as('ann')).toBe(503);
  await expect.poll(countSockets).toBeLessThanOrEqual(before);
});

test('LDAP comes first and the database second, for the form and Basic, through an outage of each', async () => {
  const [ldap, postgres] = [await ldapServer(), await startPostgres()];
  const { passwordHash } = users.ann;
  postgres.sql(`CREATE TABLE users (username text, password_hash text, enabled boolean); CREATE TABLE user_roles (username text, role text);
    INSERT INTO users VALUES ('ann', '${passwordHash}', true), ('zoë', '${passwordHash}', true); INSERT INTO user_roles VALUES ('zoë', 'BUYER')`);
  const env = { LDAP_URL: ldap.tlsUrl, LDAP_PASSWORD: 'PRIVATE', DATABASE_URL: postgres.url };
  const { call, port, logs } = await serveRecipe('ldap-then-sql', env, {
    host: 'node',
    files: { 'ca.crt': ldap.ca },
  });
  const wait = clock();
  const roles = async (name, path = '/a') => {
    wait(0.1);
    const { status, json } = await call(`GET ${path}`, basic(name, 'wonder'));
    return status === 200 ? json.principal.roles : status;
  };
  expect([await roles('ann'), await roles('zoë'), await roles('ann', '/shop/a'), await roles("x' OR '1'='1")]).toEqual([
    ['ADMIN'],
    ['BUYER'],
    [],
    401,
  ]);
  const [ann, zoe] = [visitorOf(port), visitorOf(port)];
  await Promise.all([ann.logIn('ann'), zoe.logIn('zoë')]);
  expect([await ann.who('/admin/a'), await zoe.who()]).toEqual(['ann', 'zoë']);

  await ldap.stop();
  expect([await roles('zoë'), await roles('nobody'), await ann.who()]).toEqual([['BUYER'], 503, 503]);
  await ldap.start();
  await postgres.stop();
  expect([await roles('ann'), await roles('zoë'), await ann.who()]).toEqual([['ADMIN'], 503, 'ann']);
  await postgres.start();
  expect(await roles('zoë')).toEqual(['BUYER']);

  ldap.tool('ldapdelete', 'uid=ann,ou=people,dc=example,dc=org');
  postgres.sql('UPDATE users SET enabled = false');
  wait(0.1);
  expect([await ann.who(), await zoe.who(), /wonder|PRIVATE/.test(JSON.stringify(logs))]).toEqual([401, 401, false]);
});

test('LDAP gives nobody a name that is not theirs alone, and takes an extensible filter', async () => {
  const { url } = await ldapServer();
  const { as, logs } = await logInTo({ url, userFilter: '(uid:caseExactMatch:={username})' });
  expect([(await as('ann')).name, await as('ANN'), await as('zed')]).toEqual(['ann', 401, 401]);
  expect(logs.at(-1).reason).toContain('exactly one uid');
  expect(await (await logInTo({ url, nameAttribute: 'cn' })).as('ann')).toBe(401);
});

test('a whitelist in PostgreSQL changes while the gate runs, and outlasts a bad row and a dead server', async () => {
  const { url, sql, stop } = await startPostgres();
  sql("CREATE TABLE open_routes (method text, path text); INSERT INTO open_routes VALUES ('GET', '/offers/{id}')");
  const change = (policy) => Object.assign(policy.lists.open, { refresh: '50ms' });
  const { call, logs } = await serveRecipe(
    'sql-list',
    { DATABASE_URL: url, ISSUER: 'https://id.example.com' },
    { change },
  );
  const statuses = () =>
    Promise.all(
      ['GET /offers/1', 'POST /offers/1', 'POST /news/1', 'GET /admin/a'].map(
        async (line) => (await call(line)).status,
      ),
    );
  expect(await statuses()).toEqual([200, 401, 401, 401]);
  sql("DELETE FROM open_routes; INSERT INTO open_routes VALUES (NULL, '/news/**'), (NULL, '/admin/**')");
  await expect.poll(statuses, { timeout: 20_000 }).toEqual([401, 401, 200, 401]);
  for (const [fault, reason] of [
    [() => sql("INSERT INTO open_routes VALUES ('GET', NULL)"), /entry 3/],
    [stop, /connect|terminat|shutting/i],
  ]) {
    await fault();
    await expect.poll(() => logs.findLast(({ list }) => list).reason, { timeout: 20_000 }).toMatch(reason);
    expect(await statuses()).toEqual([401, 401, 200, 401]);
  }
});
