import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { NEW_PASSWORD, serveWithAccount } from '../support/account.js';
import { clock } from '../support/clock.js';
import { docExample, loadYaml } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { basic } from '../support/http.js';
import { DOMAIN, domainController } from '../support/samba.js';
import { visitorOf } from '../support/visitor.js';

const GROUPS = `OU=Groups,${DOMAIN}`;
const userDn = (name) => `CN=${name},CN=Users,${DOMAIN}`;
const groupDn = (name, ou = 'Groups') => `CN=${name},OU=${ou},${DOMAIN}`;
const passwordLine = (password) => `unicodePwd:: ${Buffer.from(`"${password}"`, 'utf16le').toString('base64')}`;
const user = (name, ...lines) =>
  [
    `dn: ${userDn(name)}\nobjectClass: user\nsAMAccountName: ${name}\nuserAccountControl: 512`,
    passwordLine('wonder'),
    ...lines,
  ].join('\n');
const group = (dn, members, ...lines) =>
  [`dn: ${dn}\nobjectClass: group`, ...members.map((member) => `member: ${member}`), ...lines].join('\n');
const replace = (dn, ...lines) =>
  `dn: ${dn}\nchangetype: modify\n${lines.map((line) => `replace: ${line.split(':')[0]}\n${line}`).join('\n-\n')}`;
const windowsTime = (ms) => BigInt(ms - Date.UTC(1601, 0)) * 10_000n;

const samba = domainController();
const attributeOf = async (kind, name, attribute) =>
  new RegExp(`^${attribute}: (.*)`, 'm').exec(await samba.sambaTool(kind, 'show', name))[1];

afterAll(samba.stop);
beforeAll(async () => {
  await samba.start();
  await samba.apply(
    replace(DOMAIN, 'pwdProperties: 0', 'minPwdLength: 0', 'pwdHistoryLength: 0'),
    ...['Groups', 'Other', 'Empty'].map((ou) => `dn: OU=${ou},${DOMAIN}\nobjectClass: organizationalUnit`),
    user('gatechain'),
    user('ann', 'userPrincipalName: ann.smith@example.com', 'mail: ann@example.com', 'thumbnailPhoto:: /9j/4AAQ'),
    ...['bob', 'eve', 'pat'].map((name) => user(name)),
    group(groupDn('Team (A)\\, {dn}', 'Other'), [userDn('ann')], 'sAMAccountName: team'),
    group(groupDn('Admins'), [groupDn('Team (A)\\, {dn}', 'Other')], 'sAMAccountName: real-admins'),
    group(groupDn('Everybody'), [userDn('Domain Users')], 'sAMAccountName: everybody'),
    group(groupDn('Admins', 'Other'), [userDn('eve'), userDn('ann')], 'sAMAccountName: other-admins'),
    group(groupDn('Guests'), [groupDn('Admins', 'Other')], 'sAMAccountName: visitors'),
    group(groupDn('News'), [userDn('bob')], 'groupType: 2'),
    group(groupDn('Readers'), [groupDn('News')]),
    group(groupDn('Temps'), [userDn('pat')], 'sAMAccountName: temps'),
    group(groupDn('Banned'), [groupDn('Temps')]),
    // A cycle.
    replace(groupDn('Temps'), `member: ${userDn('pat')}\nmember: ${groupDn('Banned')}`),
  );
  const id = (await attributeOf('group', 'temps', 'objectSid')).split('-').at(-1);
  await samba.apply(replace(userDn('pat'), `primaryGroupID: ${id}`));
}, 180_000);

/** The manual's policy, with Basic beside its form. */
async function policyWith(keys = {}, throttle = false) {
  const yaml = docExample('active-directory');
  const policy = await loadYaml(yaml, { LDAP_URL: samba.url, LDAP_PASSWORD: 'wonder' }, { 'ca.crt': samba.ca });
  Object.assign(policy.directories.corp, keys);
  policy.mechanisms.password = { type: 'basic', directories: 'corp', throttle };
  policy.chains[0].authenticate = ['web', 'password'];
  policy.chains[0].rules.unshift({ match: '/me', access: 'authenticated' });
  return policy;
}

async function start(keys, throttle) {
  const served = await serve('node', await policyWith(keys, throttle));
  const as = async (name, password = 'wonder', path = '/me') => {
    const { status, json } = await served.call(`GET ${path}`, basic(name, password));
    return status === 200 ? json.principal : status;
  };
  const rolesOf = async (name) => {
    const { roles, incomplete } = await as(name);
    return incomplete?.reason ?? roles.toSorted();
  };
  const session = async (name) => {
    const visitor = visitorOf(served.port);
    await visitor.logIn(name);
    expect(await visitor.who()).toEqual(expect.any(String));
    return visitor;
  };
  return { ...served, as, rolesOf, session, lastReason: () => served.logs.at(-1).reason };
}

async function lockAfterThreeFailures(seconds = 1800) {
  const duration = -seconds * 10_000_000;
  await samba.apply(
    replace(DOMAIN, 'lockoutThreshold: 3', `lockoutDuration: ${duration}`, `lockOutObservationWindow: ${duration}`),
  );
  onTestFinished(() => samba.apply(replace(DOMAIN, 'lockoutThreshold: 0')));
}

test('a user changes their password in unicodePwd, and a service account with the right resets it', async () => {
  await samba.apply(user('uma', 'mail: uma@example.com'), user('helpdesk'), replace(DOMAIN, 'minPwdAge: 0'));
  await samba.sambaTool('group', 'addmembers', 'Account Operators', 'helpdesk');
  const corp = async (keys) => (await policyWith({ writePasswords: true, ...keys })).directories.corp;
  const app = await serveWithAccount({ directory: await corp({}) });
  const [own, other] = [await app.logIn('uma'), await app.logIn('uma')];
  await samba.apply(replace(DOMAIN, 'minPwdLength: 40'));
  const refused = await app.change(own).finally(() => samba.apply(replace(DOMAIN, 'minPwdLength: 0')));
  expect(refused.text).toContain('does not meet the rules');
  expect((await app.change(own)).status).toBe(303);
  expect([await own.who(), await other.who(), await app.canLogIn('uma', NEW_PASSWORD)]).toEqual(['uma', 401, true]);

  expect((await app.reset(await app.askForLink('CORP\\uma'))).status).toBe(503);
  expect(app.logs.at(-1).reason).toContain('check that bindDn may reset passwords');
  const entitled = await serveWithAccount({ directory: await corp({ bindDn: 'helpdesk@corp.test' }) });
  expect((await entitled.reset(await entitled.askForLink('uma'), 'a "third" pässword')).status).toBe(303);
  expect(await entitled.canLogIn('uma', 'a "third" pässword')).toBe(true);
});

test("the manual's policy admits an admin, and refuses a banned user", async () => {
  const { port } = await start();
  const seen = [];
  for (const name of ['CORP\\ann', 'eve', 'pat']) {
    const visitor = visitorOf(port);
    await visitor.logIn(name);
    seen.push([await visitor.who(), await visitor.who('/admin/a')]);
  }
  expect(seen).toEqual([
    ['ann', 'ann'],
    ['eve', 403],
    [403, 403],
  ]);
});

describe('names', () => {
  test('I5: a user logs in with or without their domain as one principal, and with no other domain', async () => {
    const { as } = await start();
    const ann = await as('ann');
    expect(ann.name).toBe('ann');
    for (const name of [
      'CORP\\ann',
      'corp\\ANN',
      'corp.test\\ann',
      'ann@corp.test',
      'Ann@CORP.TEST',
      'ann.smith@example.com',
    ])
      expect(await as(name), name).toEqual(ann);
    const others = ['OTHER\\ann', 'ann@other.test', 'ann@example.com', 'ann@corp', 'ann@corp.test.other', 'ann.smith'];
    const malformed = ['\\ann', 'CORP\\', 'CORP\\CORP\\ann', 'CORP\\ann.smith@example.com', '*\\ann', 'CORP\\an*'];
    for (const name of [...others, ...malformed]) expect(await as(name), name).toBe(401);
    expect(await as('CORP\\ann', 'wrong')).toBe(401);
  });

  test('a domain does not get a user past userFilter', async () => {
    const { as } = await start({ userFilter: '(&(sAMAccountName={username})(mail=*))' });
    expect([(await as('CORP\\ann')).name, await as('CORP\\bob'), await as('bob@corp.test')]).toEqual(['ann', 401, 401]);
  });

  test.each(['ann', 'nobody'])('the spellings of %s share one limit on failed passwords', async (name) => {
    const { as } = await start({}, { perAccount: 5 });
    const spellings = [name, `CORP\\${name}`, `corp.test\\${name}`, `${name}@corp.test`, `${name}@CORP.test`];
    for (const spelling of spellings) expect(await as(spelling, 'wrong')).toBe(401);
    for (const spelling of spellings) expect(await as(spelling), spelling).toBe(429);
    expect((await as('CORP\\bob')).name).toBe('bob');
  });

  test('a userPrincipalName that is unlike the account name shares that limit, and a login forgives it', async () => {
    const { as, lastReason } = await start({}, { perAccount: 5, perAddress: 12 });
    const upn = 'ann.smith@example.com';
    for (let count = 0; count < 4; count++) await as(upn, 'wrong');
    expect((await as(upn)).name).toBe('ann');
    for (const name of ['ann', upn, 'ann', upn, 'ann']) expect(await as(name, 'wrong')).toBe(401);
    // A 429 for the second would show that the two names belong together.
    expect([await as('ann'), await as(upn.toUpperCase())]).toEqual([429, 401]);
    expect(lastReason()).toContain('too many passwords have failed for this account');
    // The address has ten failures, since none was counted twice.
    expect((await as('bob')).name).toBe('bob');
  });

  test.each(['objectGUID', 'objectsid', 'thumbnailPhoto'])(
    'binary attributes are text, also with %s as the name',
    async (nameAttribute) => {
      const claims = {
        objectGUID: await attributeOf('user', 'ann', 'objectGUID'),
        objectsid: await attributeOf('user', 'ann', 'objectSid'),
        thumbnailPhoto: '/9j/4AAQ',
      };
      const { as, session } = await start({ nameAttribute, attributes: Object.keys(claims) });
      expect(await as('ann')).toMatchObject({ name: claims[nameAttribute], claims });
      expect(await (await session('ann')).who()).toBe(claims[nameAttribute]);
    },
  );
});

describe('groups', () => {
  const searching = { securityGroupsOnly: false };
  const following = { securityGroupsOnly: false, memberOf: true };
  const ways = [{}, searching, following];

  test.each(ways)('I2: the primary group and nested groups are roles, with %j', async (keys) => {
    const { rolesOf } = await start(keys);
    expect(await rolesOf('pat')).toEqual(['Banned', 'Everybody', 'Temps']);
    expect(await rolesOf('ann')).toEqual(['Admins', 'Everybody', 'Guests']);
    // Her Admins is the one in another container.
    expect(await rolesOf('eve')).toEqual(['Everybody', 'Guests']);
  });

  test('a groupFilter gets the primary group too, if that passes the rest of it', async () => {
    const rolesWith = async (groupFilter) => (await start({ ...searching, groupFilter })).rolesOf('pat');
    expect(await rolesWith('(member={dn})')).toEqual(['Temps']);
    expect(await rolesWith('(&(cn=B*)(member:1.2.840.113556.1.4.1941:={dn}))')).toEqual(['Banned']);
  });

  test('the root of the domain serves as groupBase, and so does none', async () => {
    for (const groupBase of [DOMAIN, undefined])
      expect(await (await start({ ...searching, groupBase })).rolesOf('eve')).toEqual([
        'Admins',
        'Domain Users',
        'Everybody',
        'Guests',
        'Users',
      ]);
  });

  test.each(ways)('groupNameAttribute tells two groups with one cn apart, with %j', async (keys) => {
    const { rolesOf } = await start({ ...keys, groupBase: DOMAIN, groupNameAttribute: 'sAMAccountName' });
    expect(await rolesOf('eve')).toEqual(['Domain Users', 'Users', 'everybody', 'other-admins', 'visitors']);
    expect(await rolesOf('ann')).toEqual(expect.arrayContaining(['other-admins', 'real-admins']));
  });

  test('securityGroupsOnly leaves out a distribution group, and what it leads to', async () => {
    for (const keys of [searching, following])
      expect(await (await start(keys)).rolesOf('bob')).toEqual(['Everybody', 'News', 'Readers']);
    expect(await (await start()).rolesOf('bob')).toEqual(['Everybody']);
  });

  test('a wrong groupBase admits nobody past a ban, and a user with no group in the right one is admitted', async () => {
    for (const keys of ways) {
      const empty = await start({ ...keys, groupBase: `OU=Empty,${DOMAIN}` });
      expect([await empty.as('pat', 'wonder', '/a'), empty.lastReason()]).toEqual([
        403,
        expect.stringContaining('check groupBase'),
      ]);
      const missing = await start({ ...keys, groupBase: `OU=Typo,${DOMAIN}` });
      expect(await missing.as('pat', 'wonder', '/a')).toBe(keys === searching ? 503 : 403);
      expect(missing.lastReason()).toContain('check groupBase');
      expect(await (await start({ ...keys, groupBase: `ou=other, ${DOMAIN}` })).rolesOf('bob')).toEqual([]);
    }
  });

  test('a group that bindDn may not read makes the roles incomplete', async () => {
    const hidden = `OU=Hidden,${GROUPS}`;
    await samba.apply(
      user('sam'),
      `dn: ${hidden}\nobjectClass: organizationalUnit`,
      group(`CN=Banned,${hidden}`, [userDn('sam')]),
    );
    const sid = await attributeOf('user', 'gatechain', 'objectSid');
    await samba.sambaTool('dsacl', 'set', `--objectdn=${hidden}`, `--sddl=(D;;LC;;;${sid})`);
    // Samba fails every search through nested groups that meets a hidden one.
    expect(await (await start(searching)).as('sam')).toBe(503);
    for (const keys of [{}, following]) {
      const { as, lastReason } = await start(keys);
      expect(await as('sam', 'wonder', '/a')).toBe(403);
      expect(lastReason()).toMatch(/incomplete: roles, because .*bindDn cannot read/);
      expect((await as('ann', 'wonder', '/a')).name).toBe('ann');
    }
  });

  test('a memberOf that bindDn may not read makes the roles incomplete', async () => {
    await samba.apply(user('kim'), group(groupDn('Contractors'), [userDn('kim')]));
    const sid = await attributeOf('user', 'gatechain', 'objectSid');
    const memberOf = 'bf967991-0de6-11d0-a285-00aa003049e2';
    await samba.sambaTool('dsacl', 'set', `--objectdn=${userDn('kim')}`, `--sddl=(OD;;RP;${memberOf};;${sid})`);
    expect(await (await start()).rolesOf('kim')).toMatch(/bindDn cannot read the group S-1-5-21-/);
  });
});

describe('accounts', () => {
  test.each([
    ['is disabled', 'dis', 'userAccountControl: 514', 'userAccountControl: 512'],
    ['has expired', 'exp', `accountExpires: ${windowsTime(Date.now() - 60_000)}`, 'accountExpires: 0'],
  ])('I4: an account that %s cannot log in, and its session ends', async (state, name, close, reopen) => {
    await samba.apply(user(name, `accountExpires: ${windowsTime(Date.now() + 3_600_000)}`));
    // This filter does not leave disabled accounts out.
    const { as, session, lastReason } = await start({ userFilter: '(sAMAccountName={username})' });
    const [wait, visitor] = [clock(), await session(name)];
    await samba.apply(replace(userDn(name), close));
    wait(0.1);
    expect([await visitor.who(), await as(name), lastReason()]).toEqual([401, 401, expect.stringContaining(state)]);
    await samba.apply(replace(userDn(name), reopen));
    wait(0.1);
    expect([await visitor.who(), (await as(name)).name]).toEqual([401, name]);
  });

  test('the session of a deleted user ends, also if the name could be base64', async () => {
    await samba.apply(user('gone'));
    const [wait, visitor] = [clock(), await (await start()).session('gone')];
    await samba.apply(`dn: ${userDn('gone')}\nchangetype: delete`);
    wait(0.1);
    expect(await visitor.who()).toBe(401);
  });

  test('I4: a locked account cannot log in and its session ends, until the lockout has run out', async () => {
    await samba.apply(user('lee'));
    await lockAfterThreeFailures();
    const { as, session, lastReason } = await start();
    const [wait, active, idle] = [clock(), await session('lee'), await session('lee')];
    for (let count = 0; count < 3; count++) await as('lee', 'wrong');
    wait(0.1);
    expect([await active.who(), await as('lee'), lastReason()]).toEqual([
      401,
      401,
      expect.stringContaining('is locked'),
    ]);

    await lockAfterThreeFailures(1);
    await new Promise((resolve) => setTimeout(resolve, 2000));
    wait(0.1);
    expect(await attributeOf('user', 'lee', 'lockoutTime')).not.toBe('0');
    expect([await idle.who(), await active.who(), (await as('lee')).name]).toEqual(['lee', 401, 'lee']);
  });

  test('I6: a bindPassword that is out of date locks nothing, under parallel logins, sessions and reloads', async () => {
    await samba.apply(user('service'));
    await lockAfterThreeFailures();
    const keys = { bindDn: 'service@corp.test' };
    const { as, session, gate, logs } = await start(keys);
    const [wait, visitors] = [clock(), await Promise.all(['ann', 'bob', 'eve'].map(session))];
    await samba.apply(replace(userDn('service'), passwordLine('changed')));
    const rush = async () => {
      const logins = Array.from({ length: 20 }, (_, index) => as(`user${index}`));
      expect(new Set(await Promise.all([...logins, ...visitors.map((visitor) => visitor.who())]))).toEqual(
        new Set([503]),
      );
    };
    for (const minutes of [0.1, 0.5, 1, 5, 10]) {
      wait(minutes);
      await Promise.all([rush(), gate.reload(await policyWith({ ...keys, timeout: `${minutes * 10 + 5}s` }))]);
    }
    expect(await attributeOf('user', 'service', 'badPwdCount')).toBe('2');
    const pause = {
      level: 'error',
      directory: 'corp',
      reason: expect.stringContaining('refuses bindPassword, so no bind is tried before'),
    };
    expect(logs.filter(({ msg }) => msg === 'directory is paused')).toMatchObject([pause, pause]);
    expect(JSON.stringify(logs)).not.toContain('wonder');

    await gate.reload(await policyWith({ ...keys, bindPassword: 'changed' }));
    expect([(await as('ann')).name, await visitors[1].who()]).toEqual(['ann', 'bob']);
  });
});
