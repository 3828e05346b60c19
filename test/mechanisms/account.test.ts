import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { isCommonPassword } from '../../src/passwords/common-passwords.js';
import { NEW_PASSWORD, peopleDirectory, serveWithAccount, withAccount } from '../support/account.js';
import { changesOf, explainWith, findingsOf } from '../support/analysis.js';
import { clock } from '../support/clock.js';
import { DATABASES } from '../support/databases.js';
import { enrollTotp, totpCode } from '../support/factors.js';
import { folderWith } from '../support/files.js';
import { openGate, serve } from '../support/hosts.js';
import { enrollPasskey, logInByPasskey, newPasskey, postJson } from '../support/passkeys.js';
import { runCli } from '../support/processes.js';
import { JSON_BODY, PAGE, users } from '../support/visitor.js';

const JSON_ANSWER = { accept: 'application/json' };
const eventually = (check) => vi.waitFor(check, 20_000);
const overviewOf = async (visitor) => (await visitor.call('GET /account', JSON_ANSWER)).json;

/** One login of each kind. The result tells which of them still work. */
async function loginsOf(app, username = 'ann') {
  const session = await app.logIn(username);
  const remembered = (await app.logIn(username, { remember: 'on' })).copy();
  remembered.jar.delete([...remembered.jar.keys()].find((name) => !name.includes('remember')));
  const { json: tokens } = await postJson(app.stranger(), '/auth/login', { username, password: 'wonder' });
  return async () => [
    (await session.who()) === username,
    (await remembered.who()) === username,
    (await app.call('GET /a', { authorization: `Bearer ${tokens.access_token}` })).status === 200,
    (await postJson(app.stranger(), '/auth/refresh', { refresh_token: tokens.refresh_token })).status === 200,
  ];
}
const [ALL_WORK, NONE_WORKS] = [Array(4).fill(true), Array(4).fill(false)];

describe('a change of password', () => {
  test.each(['node', 'gateway', 'hono4'])(
    'in %s, ends every other login, and keeps this one under a new id',
    async (host) => {
      const app = await serveWithAccount({ host });
      const [ofAnn, ofBob, link] = [await loginsOf(app), await loginsOf(app, 'bob'), await app.askForLink()];
      const own = await app.logIn('ann', { remember: 'on' });
      const copy = own.copy();
      expect((await app.change(own)).headers.location).toBe('/account?done=passwordChanged');
      expect([await own.who(), await copy.who(), await ofAnn(), await ofBob()]).toEqual([
        'ann',
        401,
        NONE_WORKS,
        ALL_WORK,
      ]);
      expect([await app.canLogIn('ann', 'wonder'), await app.canLogIn('ann', NEW_PASSWORD)]).toEqual([false, true]);
      expect((await app.reset(link)).status).toBe(403);
      expect(app.events).toEqual(['resetLinkSent ann', 'passwordChanged ann']);
      expect(app.logs).toContainEqual({
        level: 'info',
        msg: 'account',
        change: 'passwordChanged',
        user: 'ann',
        via: 'web',
        ip: '127.0.0.1',
      });
    },
  );

  test('needs the current password, and shares the limit of the login', async () => {
    const app = await serveWithAccount({ form: { throttle: { perAccount: 5 } } });
    const own = await app.logIn();
    expect((await app.change(own, { currentPassword: '' })).text).toContain('The current password is wrong.');
    for (let guess = 0; guess < 5; guess++)
      expect((await app.change(own, { currentPassword: `guess ${guess}` })).status).toBe(401);
    expect([(await app.change(own)).status, await app.canLogIn('ann', 'wonder'), app.events]).toEqual([429, false, []]);
  });

  test('refuses a bad new password, and says why', async () => {
    const app = await serveWithAccount({ form: { minPasswordLength: 10 } });
    const own = await app.logIn();
    for (const [fields, message] of [
      [{ newPassword: 'k3#vq9!zu' }, 'at least 10 characters'],
      [{ newPassword: 'QwertyUiop' }, 'too easy to guess'],
      [{ repeatPassword: 'other' }, 'differ'],
      [{ newPassword: 'a forbidden phrase' }, 'does not meet the rules'],
      [{ newPassword: 'two lines\nof a password' }, 'control character'],
      [{ newPassword: 'long'.repeat(300) }, 'longer than'],
    ]) {
      const { status, text } = await app.change(own, fields);
      expect([status, /role="alert">([^<]*)/.exec(text)[1]]).toEqual([400, expect.stringContaining(message)]);
    }
    expect([await app.canLogIn('ann', 'wonder'), app.events]).toEqual([true, []]);
  });

  test("does not take the password of another user whose login is this user's name", async () => {
    const verify = ({ username, password }) => password === 'wonder' && { name: username === 'ann' ? 'bob' : 'ann' };
    const app = await serveWithAccount({ directory: { ...peopleDirectory().directory, verify } });
    const own = await app.logIn('ann@example.org');
    expect([await own.who(), (await app.change(own)).status]).toEqual(['ann', 401]);
  });

  test('is not offered where the directory cannot do it', async () => {
    const app = await serveWithAccount({ directory: { type: 'static', users }, form: { reset: undefined } });
    const own = await app.logIn();
    expect([(await overviewOf(own)).canChangePassword, (await app.change(own)).status]).toEqual([false, 403]);
  });

  test('keeps the passwords out of the log if the directory quotes them', async () => {
    const setPassword = (_user, password) => Promise.reject(new Error(`cannot store ${password}`));
    const app = await serveWithAccount({ directory: { ...peopleDirectory().directory, setPassword } });
    const own = await app.logIn();
    expect([(await app.change(own)).status, await own.who()]).toEqual([503, 'ann']);
    expect(app.logs.at(-1).reason).toContain('cannot store [redacted]');
  });

  test('and a reset work in an SQL table, with the prefix of its hashes', async () => {
    const { keys, sql } = await DATABASES.SQLite();
    sql(`CREATE TABLE users (username, password, email);
      INSERT INTO users VALUES ('ann', '{bcrypt}${users.ann.passwordHash}', 'ann@example.org')`);
    const directory = {
      type: 'sql',
      ...keys,
      userQuery: 'SELECT username, password, email FROM users WHERE username = $1',
      passwordQuery: "UPDATE users SET password = $1 WHERE username = $2 AND password = $3 AND $1 LIKE '{argon2}%'",
    };
    const app = await serveWithAccount({ directory });
    const own = await app.logIn();
    expect([(await app.change(own)).status, await own.who(), await app.canLogIn('ann', 'wonder')]).toEqual([
      303,
      'ann',
      false,
    ]);
    await app.reset(await app.askForLink(), 'one more phrase of words');
    expect([await own.who(), await app.canLogIn('ann', 'one more phrase of words')]).toEqual([401, true]);
  });
});

test.each([
  'Password',
  'password123456',
  'Sunshine2024!',
  'monkeymonkey',
  'xyxyxyxyxyxy',
  'Ann.Smith#2024',
  'ｑｗｅｒｔｙ123456',
])('%s is common', (password) => expect(isCommonPassword(password, 'ann.smith')).toBe(true));

test.each([NEW_PASSWORD, 'password in a phrase', 'dragon83719264018273', '839201746529'])(
  '%s is not common',
  (password) => expect(isCommonPassword(password, 'ann.smith')).toBe(false),
);

test.each([
  [{}, 201],
  [{ refuseCommonPasswords: true }, 400],
])('with register: %j, a common password gets %i', async (register, status) => {
  const { call } = await serve('node', {
    directories: { people: { type: 'store' } },
    mechanisms: { api: { type: 'tokens', directories: 'people', register } },
    chains: { authenticate: 'api', rules: { access: 'authenticated' } },
  });
  const body = JSON.stringify({ username: 'ann', password: 'qwerty123456' });
  expect((await call('POST /auth/register', JSON_BODY, body)).status).toBe(status);
});

describe('the account page', () => {
  test('lists each kind of login once, and ends one or all others, but never those of another user', async () => {
    const app = await serveWithAccount();
    const [ofAnn, bob, own] = [await loginsOf(app), await app.logIn('bob'), app.stranger()];
    const agent = 'Mozilla/5.0 (Windows NT 10.0) <b> Gecko/20100101 Firefox/140.0';
    await own.post('/login', { username: 'ann', password: 'wonder', remember: 'on' }, { 'user-agent': agent });
    const { logins } = await overviewOf(own);
    expect(logins[0]).toMatchObject({ current: true, device: 'Firefox, Windows, 127.0.0.1' });
    expect(logins.map(({ kind }) => kind)).toEqual(['session', 'token', 'session', 'session']);
    const end = async (visitor, { id }) => (await visitor.post('/account', { action: 'endLogin', id })).status;
    expect([await end(bob, logins[2]), await end(own, logins[0]), await end(own, logins[2])]).toEqual([403, 403, 303]);
    expect(await ofAnn()).toEqual([true, false, true, true]);
    await own.post('/account', { action: 'endOtherLogins' });
    expect([await ofAnn(), await own.who(), await bob.who()]).toEqual([NONE_WORKS, 'ann', 'bob']);
    expect(app.events).toEqual(['loginEnded ann', 'otherLoginsEnded ann']);
  });

  test('lists and ends a remembered login whose session is over', async () => {
    const passMinutes = clock();
    const app = await serveWithAccount({ session: { idle: '30m' } });
    const remembered = await app.logIn('ann', { remember: 'on' });
    passMinutes(60);
    const own = await app.logIn();
    const [, { id, kind }] = (await overviewOf(own)).logins;
    await own.post('/account', { action: 'endLogin', id });
    expect([kind, await remembered.who()]).toEqual(['remembered', 401]);
  });

  test('replaces the recovery codes, and removes them with the last factor', async () => {
    const app = await serveWithAccount();
    const own = await app.logIn();
    const { recoveryCodes: old } = await enrollTotp(own);
    const { recoveryCodes } = (await postJson(own, '/account', { action: 'newRecoveryCodes' })).json;
    const accepts = async (code) => (await (await app.logIn()).post('/login/factor', { code })).status === 303;
    expect([await accepts(old[0]), await accepts(recoveryCodes[0])]).toEqual([false, true]);
    expect(await overviewOf(own)).toMatchObject({ factors: [{ id: 'totp' }], recoveryCodesLeft: 9 });
    const remove = async (id) => (await own.post('/account', { action: 'removeFactor', id })).status;
    expect([await remove('passkey.a'), await remove('totp'), await remove('totp')]).toEqual([403, 303, 403]);
    expect(await overviewOf(own)).toMatchObject({ factors: [], recoveryCodesLeft: 0 });
    expect((await own.post('/account', { action: 'newRecoveryCodes' })).status).toBe(403);
    expect(app.events.slice(2)).toEqual(['recoveryCodesCreated ann', 'recoveryCodeUsed ann', 'factorRemoved ann']);
  });

  test('removes one passkey of two, which then logs nobody in', async () => {
    const relyingParty = { id: 'app.test', origins: 'https://app.test' };
    const app = await serveWithAccount({ form: { secondFactors: 'passkey', relyingParty } });
    const [own, passkeys] = [await app.logIn(), [newPasskey(), newPasskey()]];
    for (const passkey of passkeys) await enrollPasskey(own, passkey, {}, { label: '<i>Key' });
    expect((await own.call('GET /account', PAGE)).text).toContain('<small>&#60;i&#62;Key</small>');
    await own.post('/account', { action: 'removeFactor', id: (await overviewOf(own)).factors[0].id });
    const answers = await Promise.all(passkeys.map((passkey) => logInByPasskey(app.stranger(), passkey)));
    expect([answers.map(({ status }) => status), (await overviewOf(own)).recoveryCodesLeft]).toEqual([[401, 200], 10]);
  });

  test('changes nothing for anyone without a fresh login of their own and a fresh factor', async () => {
    const passMinutes = clock();
    const app = await serveWithAccount();
    const stale = await app.logIn('ann', { remember: 'on' });
    const { key } = await enrollTotp(stale);
    const remembered = stale.copy(...[...stale.jar.keys()].filter((name) => name.includes('remember')));
    passMinutes(11);
    const [onlyPassword, actor, fresh] = [await app.logIn(), await app.logIn('sue'), await app.logIn()];
    await actor.post('/act-as', { username: 'ann' });
    await fresh.post('/login/factor', { code: totpCode(key) });
    const { json: tokens } = await postJson(app.stranger(), '/auth/login', { username: 'ann', password: 'wonder' });
    const tryAll = async (visitor, headers = {}) => {
      const fields = { id: 'totp', currentPassword: 'wonder', newPassword: NEW_PASSWORD };
      const answers = [await visitor.post('/account/password', fields, headers)];
      for (const action of ['removeFactor', 'newRecoveryCodes', 'endOtherLogins'])
        answers.push(await visitor.post('/account', { action, ...fields }, headers));
      return [...new Set(answers.map(({ status, headers }) => headers.location?.split('?')[0] ?? status))];
    };
    expect(await tryAll(stale)).toEqual(['/login']);
    expect([await remembered.who(), await actor.who()]).toEqual(['ann', 'ann']);
    for (const visitor of [remembered, actor, app.stranger()]) {
      expect(await tryAll(visitor)).toEqual(['/login']);
      expect((await visitor.call('GET /account', JSON_ANSWER)).status).toBe(401);
    }
    expect(await tryAll(app.stranger(), { authorization: `Bearer ${tokens.access_token}` })).toEqual(['/login']);
    expect(await tryAll(onlyPassword)).toEqual(['/login/factor']);
    expect(await tryAll(fresh, { 'sec-fetch-site': 'cross-site' })).toEqual([403]);
    expect(app.events).toEqual(['factorAdded ann', 'recoveryCodesCreated ann']);
  });

  test('and a reset need the CSRF token where the chain has one', async () => {
    const app = await serveWithAccount({ chain: { csrf: { token: true } } });
    const own = app.stranger();
    const post = async (page, fields, path = page) => {
      const _csrf = /name="_csrf" value="([^"]+)/.exec((await own.call(`GET ${page}`, PAGE)).text)[1];
      return [(await own.post(path, fields)).status, (await own.post(path, { ...fields, _csrf })).status];
    };
    await post('/login', { username: 'ann', password: 'wonder' });
    expect(await post('/account/password', { currentPassword: 'wonder', newPassword: NEW_PASSWORD })).toEqual([
      403, 303,
    ]);
    expect(await post('/login', { action: 'endOtherLogins' }, '/account')).toEqual([403, 303]);
    expect(await post('/login/reset', { username: 'ann' })).toEqual([403, 303]);
    await eventually(() => expect(app.mails).toHaveLength(1));
    const { pathname, search, searchParams } = new URL(app.mails[0].url);
    const fields = { code: searchParams.get('code'), newPassword: NEW_PASSWORD };
    expect(await post(pathname + search, fields, pathname)).toEqual([403, 303]);
  });
});

describe('a reset', () => {
  test('ends every login, keeps the factors, logs nobody in, and leaves its code nowhere', async () => {
    const path = join(folderWith(), 'store.db');
    const app = await serveWithAccount({
      store: { type: 'sqlite', path },
      form: { factorKey: 'k'.repeat(32) },
      filters: { log: { type: 'log' } },
      chain: { filters: 'log' },
    });
    await enrollTotp(await app.logIn());
    const [ofAnn, code, visitor] = [await loginsOf(app), await app.askForLink('ANN'), app.stranger()];
    for (const method of ['HEAD', 'GET', 'GET']) {
      const { status, headers } = await visitor.call(`${method} /login/reset/password?code=${code}`, PAGE);
      expect([status, headers['referrer-policy'], headers['cache-control']]).toEqual([
        200,
        'strict-origin',
        'no-store',
      ]);
    }
    const done = await visitor.post('/login/reset/password', { code, newPassword: NEW_PASSWORD });
    expect([done.status, await visitor.who(), await ofAnn()]).toEqual([303, 401, NONE_WORKS]);
    expect((await visitor.call(`GET /login/reset/password?code=${code}`, PAGE)).status).toBe(403);
    await visitor.logIn('ann', { password: NEW_PASSWORD });
    expect([await visitor.who('/two'), (await overviewOf(visitor)).factors.length]).toEqual([401, 1]);
    expect(app.events.slice(2)).toEqual(['resetLinkSent ann', 'passwordReset ann']);
    const written = JSON.stringify(app.logs) + readFileSync(path, 'latin1') + readFileSync(`${path}-wal`, 'latin1');
    expect([written.includes('secretDigest'), written.includes(code.slice(43))]).toEqual([true, false]);
  });

  test('ends a login whose old password was being checked at that moment', async () => {
    const { directory } = peopleDirectory();
    let release: (() => void) | undefined;
    const verify = async (login) => {
      const user = directory.verify(login);
      if (!release) await new Promise<void>((resolve) => (release = resolve));
      return user;
    };
    const app = await serveWithAccount({ directory: { ...directory, verify } });
    const slowLogin = app.logIn();
    await eventually(() => expect(release).toBeDefined());
    await app.reset(await app.askForLink());
    release();
    const own = await app.logIn('ann', { password: NEW_PASSWORD });
    expect([await (await slowLogin).who(), await own.who()]).toEqual([401, 'ann']);
  });

  test('ends every login also if the directory fails after it has set the password', async () => {
    const { directory } = peopleDirectory();
    const setPassword = (user, password) => {
      directory.setPassword(user, password);
      throw new Error('the connection is lost');
    };
    const app = await serveWithAccount({ directory: { ...directory, setPassword } });
    const ofAnn = await loginsOf(app);
    expect([(await app.reset(await app.askForLink())).status, await ofAnn()]).toEqual([503, NONE_WORKS]);
  });

  test("forgives the user's failed passwords from this address, and nobody else's", async () => {
    const app = await serveWithAccount({ form: { throttle: { perAccount: 5 } } });
    for (const name of ['Ann', 'bob'])
      for (let guess = 0; guess < 5; guess++) await app.canLogIn(name, `guess ${guess}`);
    await app.reset(await app.askForLink('Ann'));
    expect([await app.canLogIn('ann', NEW_PASSWORD), await app.canLogIn('bob', 'wonder')]).toEqual([true, false]);
  });

  test('link is built from the policy, whatever the request says of its host', async () => {
    const app = await serveWithAccount({ basePath: '/shop', trustedProxies: '127.0.0.1' });
    await app
      .stranger()
      .post('/login/reset', { username: 'ann' }, { host: 'other.test', 'x-forwarded-host': 'other.test' });
    await eventually(() => expect(app.mails).toHaveLength(1));
    const [{ to, url, text }] = app.mails;
    expect([to, url.split('=')[0]]).toEqual(['ann@example.org', 'https://shop.example/shop/login/reset/password?code']);
    expect(text).toContain(`within 15 minutes:\n\n${url}\n`);
  });

  test('link works once, also in a race, and outlasts a password that is refused', async () => {
    const app = await serveWithAccount();
    const code = await app.askForLink();
    expect([(await app.reset(code, 'short')).status, (await app.reset(code, 'a forbidden phrase')).status]).toEqual([
      400, 400,
    ]);
    const answers = await Promise.all([1, 2, 3].map((n) => app.reset(code, `${NEW_PASSWORD} ${n}`)));
    expect(answers.map(({ status }) => status).sort()).toEqual([303, 403, 403]);
  });

  test("link ends with its time, a newer link or a new address, and does not fit another user's", async () => {
    const passMinutes = clock();
    const { people, directory } = peopleDirectory();
    const app = await serveWithAccount({ directory });
    const statusOf = async (code) => (await app.call(`GET /login/reset/password?code=${code}`)).status;
    const [older, newer, ofBob] = [await app.askForLink(), await app.askForLink(), await app.askForLink('bob')];
    const codes = [newer, ofBob, older, ofBob.slice(0, 43) + newer.slice(43), newer.slice(0, 43), ''];
    expect(await Promise.all(codes.map(statusOf))).toEqual([200, 200, 403, 403, 403, 403]);
    people.get('bob').email = 'new@example.org';
    passMinutes(14);
    expect([await statusOf(newer), await statusOf(ofBob)]).toEqual([200, 403]);
    passMinutes(1);
    expect(await statusOf(newer)).toBe(403);
  });

  test('is answered alike for every name, before the directory is', async () => {
    const { people, directory } = peopleDirectory();
    people.get('bob').email = 'bob@example.org, other@example.org';
    let release: (value?: unknown) => void;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    const app = await serveWithAccount({
      directory: { ...directory, find: (user) => released.then(() => directory.find(user)) },
    });
    const answers = new Set();
    for (const username of ['ann', 'bob', 'sue', 'PRIVATE']) {
      const { status, text, headers } = await app.stranger().post('/login/reset', { username });
      answers.add(JSON.stringify([status, text, { ...headers, date: 0, 'x-request-id': 0 }]));
    }
    expect([answers.size, app.mails]).toEqual([1, []]);
    release();
    await app.gate.close();
    expect(app.mails.map(({ user }) => user)).toEqual(['ann']);
    expect(app.logs.filter(({ msg }) => msg === 'no reset link')).toHaveLength(3);
    expect(JSON.stringify(app.logs)).not.toContain('PRIVATE');
  });

  test('is limited for an account without saying so, and for an address', async () => {
    const app = await serveWithAccount({ reset: { perAccount: 1, perAddress: 4 } });
    const code = await app.askForLink();
    const statuses = [];
    for (const username of ['Ann', 'ANN', 'nobody', 'bob'])
      statuses.push((await postJson(app.stranger(), '/login/reset', { username })).status);
    await eventually(() => expect(app.logs.filter(({ msg }) => msg === 'no reset link')).toHaveLength(3));
    expect([statuses, app.mails.length, (await app.reset(code)).status]).toEqual([[202, 202, 202, 429], 1, 303]);
  });

  test('drops requests beyond its queue, with the same answer', async () => {
    const directory = { ...peopleDirectory().directory, find: () => new Promise(() => {}) };
    const app = await serveWithAccount({
      directory: { ...directory, timeout: '60s' },
      reset: { perAddress: 999, timeout: '10ms' },
    });
    const statuses = new Set();
    for (let count = 0; count < 8 + 256 + 2; count++)
      statuses.add((await postJson(app.stranger(), '/login/reset', { username: `user${count}` })).status);
    const dropped = app.logs.filter(({ reason }) => reason === 'too many requests are waiting');
    expect([[...statuses], dropped.length]).toEqual([[202], 2]);
  });

  test.each([
    [({ url }) => Promise.reject(new Error(`cannot post ${url}`)), '?code=[redacted]'],
    [() => new Promise(() => {}), 'no answer within 50 ms'],
  ])('logs a sender that fails (%#)', async (send, reason) => {
    const app = await serveWithAccount({ reset: { send, timeout: '50ms' } });
    await app.stranger().post('/login/reset', { username: 'ann' });
    await eventually(() =>
      expect(app.logs.at(-1)).toMatchObject({ level: 'error', reason: expect.stringContaining(reason) }),
    );
    expect(app.events).toEqual([]);
  });
});

const SMTP = { url: 'smtp://127.0.0.1:1', from: 'a@shop.example' };

test.each([
  [{ directory: { type: 'custom', verify() {}, find() {} } }, 'needs a directory that can set a password'],
  [{ reset: { baseUrl: 'http://shop.example' } }, 'plain HTTP'],
  [{ reset: { baseUrl: 'https://shop.example/a' } }, 'more than a scheme'],
  [{ reset: { send: undefined } }, 'One of smtp, send, module'],
  [{ reset: { ttl: '2d' } }, 'between 1m and 1d'],
  [{ reset: { smtp: { ...SMTP, url: 'smtp://a:b@127.0.0.1' } } }, 'as username and password'],
  [{ reset: { smtp: { ...SMTP, from: 'Shop' } } }, 'not one mail address'],
  [{ form: { extraFields: 'tenant' } }, 'two users may have one name'],
  [{ form: { accountPath: '/login/reset' } }, 'two uses for the path'],
])('%j stops the start', (options, message) => expect(openGate(withAccount(options))).rejects.toThrow(message));

test('a form without secondFactors gets no account page for the users of a form with them', async () => {
  const policy = withAccount({ chain: { authenticate: ['web', 'api', 'plain'] } });
  const plain = { type: 'form', directories: 'people', loginPath: '/in', logoutPath: '/out', accountPath: '/me' };
  await expect(openGate({ ...policy, mechanisms: { ...policy.mechanisms, plain } })).rejects.toThrow(
    'with the password alone',
  );
});

describe('the analysis', () => {
  const policy = withAccount({ directory: { type: 'store' }, reset: { smtp: SMTP }, form: { actAs: undefined } });
  const withKeys = (keys) => ({
    ...policy,
    mechanisms: { ...policy.mechanisms, web: { ...policy.mechanisms.web, ...keys } },
  });
  const kindsOf = (older, newer) => changesOf(withKeys(older), withKeys(newer)).map(({ kind }) => kind);

  test('takes a reset for a new way in, and another mail server for one that it cannot judge', () => {
    expect(kindsOf({ reset: undefined }, {})).toEqual(['widened']);
    const { reset } = policy.mechanisms.web;
    expect(kindsOf({}, { reset: { ...reset, smtp: { ...SMTP, url: 'smtp://127.0.0.1:2' } } })).toEqual(['undecided']);
    expect(kindsOf({}, { reset: { ...reset, baseUrl: 'https://other.example' } })).toEqual(['undecided']);
    expect(kindsOf({ accountPath: undefined }, {})).toEqual(['changed']);
    const proofOf = (match) =>
      prove(compileOffline({ ...policy, invariants: { match, requires: 'authenticated' } }))[0];
    expect(proofOf({ except: '/public/**' }).message).toContain('it is the password reset of web');
    expect([proofOf({ except: ['/public/**', '/login/**'] }).result, proofOf('/account/**').result]).toEqual([
      'passed',
      'passed',
    ]);
  });

  test('knows who can use the account page, and whether it can be reached', () => {
    const outcomeFor = (as) => explainWith(policy, { method: 'POST', url: '/account' }, as).outcome;
    expect([outcomeFor({ name: 'ann' }), outcomeFor({ remembered: true })]).toEqual(['endpoint', 'deny']);
    expect(findingsOf({ ...policy, ignore: '/account/*' }).map(({ code }) => code)).toContain('unreachable-endpoint');
  });
});

describe('gatechain users', () => {
  async function start(directory) {
    const cwd = folderWith();
    const store = { type: 'sqlite', path: join(cwd, 'store.db') };
    const form = { factorKey: 'k'.repeat(32) };
    // The command needs no more of a directory than its name and whether it is of type store.
    const offline = withAccount({
      store,
      form,
      reset: { smtp: SMTP },
      directory: directory ? { type: 'custom', module: 'a.js' } : { type: 'store' },
    });
    const config = join(folderWith({ 'policy.json': JSON.stringify(offline) }), 'policy.json');
    const run = (line, input) => runCli(['users', ...line.split(' '), '-c', config], { cwd, input });
    return { ...(await serveWithAccount({ store, form, directory: directory ?? { type: 'store' } })), run };
  }

  test('clears the factors of a user of any directory in any spelling, and a gate reports it', async () => {
    const app = await start(peopleDirectory().directory);
    const [ofAnn, own, bob] = [await loginsOf(app), await app.logIn(), await app.logIn('bob')];
    await Promise.all([enrollTotp(own), enrollTotp(bob)]);
    expect((await app.run('clear-factors ANN')).stdout).toBe(
      'ann has no second factor now, and is logged out everywhere.\n',
    );
    expect([await own.who(), await ofAnn(), (await overviewOf(await app.logIn())).factors]).toEqual([
      401,
      NONE_WORKS,
      [],
    ]);
    expect((await overviewOf(bob)).factors).toHaveLength(1);
    await eventually(() =>
      expect(app.logs).toContainEqual(
        expect.objectContaining({ change: 'factorsCleared', user: 'ann', via: 'gatechain users' }),
      ),
    );
  });

  test("forgets a user's wrong codes with their factors, so that a new factor works at once", async () => {
    const app = await start(peopleDirectory().directory);
    await enrollTotp(await app.logIn());
    const own = await app.logIn();
    for (let guess = 0; guess < 5; guess++) await own.post('/login/factor', { code: '000000' });
    await app.run('clear-factors ann');
    await enrollTotp(await app.logIn());
    expect((await (await app.logIn()).post('/login/factor', { code: '000000' })).status).toBe(401);
  });

  test('gives a stored user an address, warns of a common password, and removes the factors with the user', async () => {
    const app = await start();
    const added = await app.run('add ann --email old@example.org', 'wonder');
    expect([added.code, added.stderr]).toEqual([0, expect.stringContaining('easy to guess')]);
    const link = await app.askForLink();
    expect((await app.run('email ann a@b,c@d')).code).toBe(2);
    await app.run('email ann ann@example.org');
    expect((await app.reset(link)).status).toBe(403);
    await app.reset(await app.askForLink());
    expect(app.mails.map(({ to }) => to)).toEqual(['old@example.org', 'ann@example.org']);
    const own = await app.logIn('ann', { password: NEW_PASSWORD });
    await enrollTotp(own);
    await app.change(own, { currentPassword: NEW_PASSWORD, newPassword: 'one more phrase of words' });
    expect(await own.who('/two')).toBe('ann');
    await app.run('remove ann');
    expect((await app.run('add ann', NEW_PASSWORD)).stderr).toBe('');
    expect((await overviewOf(await app.logIn('ann', { password: NEW_PASSWORD }))).factors).toEqual([]);
    const ofCommand = () => app.logs.filter(({ via }) => via === 'gatechain users').map(({ change }) => change);
    await eventually(() => expect(ofCommand()).toEqual(['userAdded', 'emailChanged', 'userRemoved', 'userAdded']));
  });
});
