import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import { createGate, loadPolicy } from 'gatechain';
import { allow, protect } from 'gatechain/express';
import { describe, expect, test, vi } from 'vitest';
import { stepOfCode } from '../../src/mechanisms/form/factors/totp.js';
import { clock } from '../support/clock.js';
import { enrollTotp, keyOn, totpCode, withFactors } from '../support/factors.js';
import { folderWith } from '../support/files.js';
import { echo, openGate, serve } from '../support/hosts.js';
import { bearer, listen, send } from '../support/http.js';
import { JSON_BODY, PAGE, users, visitorOf } from '../support/visitor.js';

async function start(policy = withFactors(), host = 'node') {
  const app = await serve(host, { session: { idle: '10d', lifetime: '10d' }, ...policy });
  const events = [];
  app.gate.on('account', ({ change, user }) => events.push(`${change} ${user}`));
  const logIn = async (name = 'ann', fields = {}, path = undefined) => {
    const visitor = visitorOf(app.port);
    await visitor.logIn(name, fields, path);
    return visitor;
  };
  return { ...app, events, logIn };
}

/** Ann has set up TOTP a minute ago. */
async function startEnrolled(policy) {
  const passMinutes = clock();
  const app = await start(policy);
  const first = await app.logIn();
  const enrolled = await enrollTotp(first);
  passMinutes(1);
  return { ...app, ...enrolled, first, passMinutes };
}

const locationOf = async (visitor, path) => (await visitor.call(`GET ${path}`, PAGE)).headers.location;
const give = (visitor, code, more = {}) => visitor.post('/login/factor', { code, ...more });

test.each([
  [59, '287082'],
  [1111111109, '081804'],
  [1111111111, '050471'],
  [1234567890, '005924'],
  [2000000000, '279037'],
  [20000000000, '353130'],
])('at %i s, the SHA-1 vector of RFC 6238 is accepted, once and within a step', (seconds, code) => {
  clock();
  const secret = Buffer.from('12345678901234567890');
  const stepAt = (offset, lastStep) => {
    vi.setSystemTime((seconds + offset) * 1000);
    return stepOfCode(secret, code, lastStep);
  };
  const step = Math.floor(seconds / 30);
  expect([stepAt(0), stepAt(30), stepAt(-30), stepAt(60), stepAt(0, step)]).toEqual([
    step,
    step,
    step,
    undefined,
    undefined,
  ]);
  expect(totpCode('GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ', seconds * 1000)).toBe(code);
});

test.each(['node', 'gateway', 'hono4'])(
  'in %s, a user sets up TOTP on the way to a page, and returns there',
  async (host) => {
    const { logIn, events } = await start(withFactors(), host);
    const visitor = await logIn();
    const before = visitor.copy();
    expect(await locationOf(visitor, '/admin/a?b=1')).toBe('/login/factor?next=/admin/a%3Fb%3D1');
    const offer = await visitor.call('GET /login/factor?next=/admin/a', PAGE);
    expect(offer.text).toContain('href="/login/factor/totp?next=/admin/a"');
    const page = await visitor.call('GET /login/factor/totp?next=/admin/a', PAGE);
    expect(page.text).toContain('<svg');
    const wrong = await visitor.post('/login/factor/totp?next=/admin/a', { code: '00000' });
    expect([wrong.status, keyOn(wrong), events]).toEqual([401, keyOn(page), []]);
    const done = await visitor.post('/login/factor/totp?next=/admin/a', { code: totpCode(keyOn(page)) });
    expect(done.text.match(/<li>/g)).toHaveLength(10);
    expect(done.text).toContain('href="/admin/a"');
    expect([await visitor.who('/admin/a'), await before.who()]).toEqual(['ann', 401]);
    expect(events).toEqual(['factorAdded ann', 'recoveryCodesCreated ann']);
  },
);

test('a step-up does not return to a frame', async () => {
  const visitor = await (await start()).logIn();
  const { headers } = await visitor.call('GET /two', { ...PAGE, 'sec-fetch-dest': 'iframe' });
  expect(headers.location).toBe('/login/factor');
});

test('a code steps a session up under a new id, and works once, also in a race', async () => {
  const { logIn, key, gate } = await startEnrolled();
  const principals = [];
  gate.on('stepUp', ({ principal }) => principals.push(principal.authentication));
  const visitors = await Promise.all([logIn(), logIn(), logIn()]);
  const copies = visitors.map((visitor) => visitor.copy());
  const answers = await Promise.all(visitors.map((visitor) => give(visitor, totpCode(key), { next: '/two' })));
  expect(answers.map(({ status }) => status).sort()).toEqual([303, 401, 401]);
  const winner = answers.findIndex(({ status }) => status === 303);
  expect([answers[winner].headers.location, await visitors[winner].who('/two'), await copies[winner].who()]).toEqual([
    '/two',
    'ann',
    401,
  ]);
  expect(principals).toEqual([{ methods: ['pwd', 'otp'], factors: 2, time: Date.now() }]);
});

test('a recovery code works once, in any spelling', async () => {
  const { logIn, recoveryCodes, events } = await startEnrolled();
  const [one, other] = [await logIn(), await logIn()];
  await give(one, ` ${recoveryCodes[3].toUpperCase().replaceAll('-', ' ')}`);
  await give(other, recoveryCodes[3]);
  expect([await one.who('/two'), await other.who('/two'), events.at(-1)]).toEqual(['ann', 401, 'recoveryCodeUsed ann']);
});

test('wrong codes are limited by account, whatever the session, and leave recovery codes usable', async () => {
  const { logIn, key, recoveryCodes, passMinutes } = await startEnrolled();
  const guess = async (count) => {
    const wrong = ['000000', '000001', '000002', '000003'].find((code) =>
      [-1, 0, 1].every((step) => totpCode(key, Date.now() + step * 30_000) !== code),
    );
    const visitors = await Promise.all(Array.from({ length: count }, () => logIn()));
    return (await Promise.all(visitors.map((visitor) => give(visitor, wrong)))).filter(({ status }) => status === 401)
      .length;
  };
  expect(await guess(8)).toBe(5);
  const blocked = await give(await logIn(), totpCode(key));
  expect([blocked.status, blocked.headers['retry-after']]).toEqual([429, '300']);
  for (const expected of [5, 5, 5, 0]) {
    passMinutes(6);
    expect(await guess(5)).toBe(expected);
  }
  expect((await give(await logIn(), recoveryCodes[0])).status).toBe(303);
  passMinutes(24 * 60);
  expect((await give(await logIn(), totpCode(key))).status).toBe(303);
});

test('an old login is asked for the password alone, and keeps its factor and its end', async () => {
  const { first, passMinutes } = await startEnrolled(withFactors({}, {}, { session: { idle: '1h', lifetime: '1h' } }));
  expect(await first.who('/both')).toBe('ann');
  passMinutes(15);
  const before = first.copy();
  expect(await locationOf(first, '/both')).toBe('/login?next=/both&confirm=1');
  expect((await first.call('GET /login?next=/both&confirm=1', PAGE)).text).toMatch(
    /needs a recent login.*value="ann"/s,
  );
  expect((await first.logIn('ann', {}, '/login?next=/both&confirm=1')).headers.location).toBe('/both');
  expect([await first.who('/both'), await before.who()]).toEqual(['ann', 401]);
  passMinutes(45);
  expect(await first.who()).toBe(401);
});

test('a script gets the challenge of RFC 9470, and can step up with JSON', async () => {
  const { logIn, key, passMinutes } = await startEnrolled();
  const visitor = await logIn();
  passMinutes(16);
  const { status, headers, json } = await visitor.call('GET /both');
  expect([status, json.code, json.loginUrl]).toEqual([401, 'insufficient_user_authentication', '/login?confirm=1']);
  expect(headers['www-authenticate']).toBe(
    'Bearer error="insufficient_user_authentication", error_description="This needs two factors and a more recent login", max_age="900"',
  );
  const answer = await visitor.call('POST /login/factor', JSON_BODY, JSON.stringify({ code: totpCode(key) }));
  expect(answer.json.principal.authentication.factors).toBe(2);
  // A code is no new login.
  expect([await visitor.who('/two'), await visitor.who('/both')]).toEqual(['ann', 401]);
});

test('someone who also lacks the role is refused, and is not asked for a factor', async () => {
  const visitor = await (await start()).logIn('bob');
  expect((await visitor.call('GET /admin/a', PAGE)).status).toBe(403);
});

test.each([
  [{ all: [{ factors: 2 }, 'fullyAuthenticated'] }],
  [{ factors: 2, when: '"otp" in principal.authentication.methods' }],
  [{ factors: 2, when: '!principal.remembered' }],
])('a step-up is offered if it may satisfy the rest of the rule too: %j', async (access) => {
  const rules = [{ match: '/two', access }, { access: 'authenticated' }];
  const { logIn, key } = await startEnrolled(withFactors({ rememberMe: true }, { rules }));
  const visitor = (await logIn('ann', { remember: 'on' })).copy('gatechain-remember');
  expect(await locationOf(visitor, '/two')).toBe('/login/factor?next=/two');
  await visitor.logIn('ann');
  await give(visitor, totpCode(key));
  expect(await visitor.who('/two')).toBe('ann');
});

test('a step-up that has not satisfied an expression is not offered again', async () => {
  const rules = [{ access: { factors: 2, when: '"passkey" in principal.authentication.methods' } }];
  const { first } = await startEnrolled(withFactors({}, { rules }));
  expect((await first.call('GET /a', PAGE)).status).toBe(403);
});

test("a route's own guard asks for a step-up, beneath basePath", async () => {
  const { gate } = await openGate(withFactors({}, {}, { basePath: '/shop' }));
  const { port } = await listen(
    express()
      .use(protect(gate))
      .get('/a', allow({ factors: 2 }), echo),
  );
  const visitor = visitorOf(port);
  await visitor.logIn('ann');
  expect(await locationOf(visitor, '/a')).toBe('/shop/login/factor?next=/shop/a');
  await enrollTotp(visitor);
  expect(await visitor.who()).toBe('ann');
});

test('report mode records a step-up, and asks for none', async () => {
  const { logIn, logs } = await start(withFactors({}, { mode: 'report' }));
  expect(await (await logIn()).who('/two')).toBe('ann');
  await vi.waitFor(() => expect(JSON.stringify(logs)).toContain('insufficient_user_authentication'));
});

test('someone who lacks only a factor to act as a user is asked for it, as explain says', async () => {
  const actAs = { access: { role: 'ADMIN', factors: 2 }, users: 'authenticated' };
  const { logIn, gate } = await start(withFactors({ actAs }));
  const [ann, bob] = [await logIn(), await logIn('bob')];
  const fromPage = await ann.post('/act-as', { username: 'sue' }, { host: 'a.test', referer: 'http://a.test/users' });
  expect(fromPage.headers.location).toBe('/login/factor?next=/users');
  const actAsSue = (visitor) => visitor.call('POST /act-as', JSON_BODY, '{"username":"sue"}');
  const { json, headers } = await actAsSue(ann);
  expect([json.code, headers['www-authenticate']]).toEqual([
    'insufficient_user_authentication',
    expect.stringContaining('two factors'),
  ]);
  expect((await actAsSue(bob)).json.code).toBe('forbidden');
  const explained = (roles) => gate.explain({ method: 'POST', url: '/act-as' }, { roles }).code;
  expect([explained('ADMIN'), explained('USER')]).toEqual([json.code, 'forbidden']);
});

describe('the password alone gives neither two factors nor a new one', () => {
  const triesToEnroll = async (visitor, path = '/login/factor/totp') => {
    const answers = [await visitor.call(`GET ${path}`, PAGE), await visitor.post(path, { code: '123456' })];
    expect(answers.map(({ status }) => status)).toEqual([303, 303]);
    return answers[0].headers.location.split('?')[0];
  };

  test('in a new session, or one from before the first factor', async () => {
    const { logIn } = await start();
    const early = await logIn();
    const key = keyOn(await early.call('GET /login/factor/totp', PAGE));
    await enrollTotp(await logIn());
    await early.post('/login/factor/totp', { code: totpCode(key) });
    expect([await triesToEnroll(await logIn()), await early.who('/two')]).toEqual(['/login/factor', 401]);
  });

  test('when two sessions set up the first at once', async () => {
    const { logIn } = await start();
    const visitors = [await logIn(), await logIn()];
    const keys = await Promise.all(visitors.map(async (one) => keyOn(await one.call('GET /login/factor/totp', PAGE))));
    await Promise.all(visitors.map((one, index) => one.post('/login/factor/totp', { code: totpCode(keys[index]) })));
    expect((await Promise.all(visitors.map((one) => one.who('/two')))).sort()).toEqual([401, 'ann']);
  });

  test('with a session whose factor is old', async () => {
    const { first, passMinutes } = await startEnrolled();
    passMinutes(10);
    expect(await triesToEnroll(first)).toBe('/login');
    await first.logIn('ann');
    expect(await triesToEnroll(first)).toBe('/login/factor');
  });

  test("with another user's session that has two", async () => {
    const { first } = await startEnrolled();
    await first.logIn('bob');
    expect([await first.who(), await first.who('/two')]).toEqual(['bob', 401]);
  });

  test('by remember-me', async () => {
    const { logIn, key } = await startEnrolled(withFactors({ rememberMe: true }));
    const visitor = await logIn('ann', { remember: 'on' });
    await give(visitor, totpCode(key));
    const remembered = visitor.copy('gatechain-remember');
    expect([await remembered.who(), await remembered.who('/two'), await remembered.who('/recent')]).toEqual([
      'ann',
      401,
      401,
    ]);
    expect([await triesToEnroll(remembered), await locationOf(remembered, '/login/factor')]).toEqual([
      '/login',
      '/login?confirm=1',
    ]);
  });

  test('by acting as the user', async () => {
    const actAs = { access: { factors: 2 }, users: 'authenticated' };
    const { first, logIn } = await startEnrolled(withFactors({ actAs }));
    expect((await (await logIn()).post('/act-as', { username: 'bob' })).headers.location).toBe('/login/factor');
    await first.post('/act-as', { username: 'bob' });
    expect([await first.who(), await first.who('/two'), await first.who('/recent')]).toEqual(['bob', 403, 403]);
    expect(await triesToEnroll(first)).toBe('/login');
    await first.post('/act-as', {});
    expect(await first.who('/two')).toBe('ann');
  });

  test('by Basic, even if the directory claims it', async () => {
    const verify = () => ({ name: 'ann', authentication: { factors: 2, time: Date.now() } });
    const policy = withFactors({}, { authenticate: ['api', 'web'] });
    const { port, logIn } = await start({
      ...policy,
      directories: { staff: { type: 'custom', verify } },
      mechanisms: { ...policy.mechanisms, api: { type: 'basic', directories: 'staff' } },
    });
    const basic = visitorOf(port, { authorization: `Basic ${btoa('ann:wonder')}` });
    expect([await basic.who(), await basic.who('/two'), await basic.who('/recent')]).toEqual(['ann', 401, 401]);
    expect([await triesToEnroll(basic), await (await logIn()).who('/two')]).toEqual(['/login', 401]);
  });

  test('through another form, another spelling, or a renamed directory', async () => {
    const directory = { type: 'custom', verify: ({ username }) => ({ name: username }) };
    const policyWith = (name) => ({
      ...withFactors({}, { authenticate: ['web', 'side', 'shop'] }),
      directories: { [name]: directory, customers: { type: 'static', users } },
      mechanisms: Object.fromEntries(
        [
          ['web', name, '/login'],
          ['side', name, '/side'],
          ['shop', 'customers', '/shop'],
        ].map(([form, directories, loginPath]) => [
          form,
          { type: 'form', directories, loginPath, secondFactors: 'totp' },
        ]),
      ),
    });
    const { logIn, gate } = await startEnrolled(policyWith('staff'));
    expect(await triesToEnroll(await logIn('ann', {}, '/side'), '/side/factor/totp')).toBe('/side/factor');
    expect(await triesToEnroll(await logIn('ANN'))).toBe('/login/factor');
    expect((await (await logIn('ann', {}, '/shop')).call('GET /shop/factor/totp', PAGE)).status).toBe(200);
    await gate.reload(policyWith('people'));
    expect(await triesToEnroll(await logIn())).toBe('/login/factor');
  });
});

test('a first factor needs a fresh login', async () => {
  const passMinutes = clock();
  const visitor = await (await start()).logIn();
  passMinutes(11);
  expect(await locationOf(visitor, '/login/factor/totp')).toBe('/login?next=/login/factor/totp&confirm=1');
  expect((await visitor.logIn('ann')).headers.location).toBe('/login/factor/totp');
});

test('with alwaysAskFactor, a user who has a factor gets no session and is not remembered before they give it', async () => {
  const { port, logIn, key, passMinutes } = await startEnrolled(
    withFactors({ alwaysAskFactor: true, rememberMe: true }),
  );
  expect(await (await logIn('bob')).who()).toBe('bob');
  const visitor = visitorOf(port);
  expect((await visitor.logIn('ann', { remember: 'on', next: '/a' })).headers.location).toBe('/login/factor?next=/a');
  const pending = visitor.copy();
  expect([await visitor.who(), [...visitor.jar.keys()]]).toEqual([401, ['gatechain']]);
  expect(await locationOf(visitor, '/login/factor/totp')).toMatch(/^\/login\?/);
  expect((await give(visitor, totpCode(key), { next: '/a' })).headers.location).toBe('/a');
  expect([await visitor.who('/both'), await visitor.copy('gatechain-remember').who()]).toEqual(['ann', 'ann']);
  const late = await logIn();
  passMinutes(1);
  await give(pending, totpCode(key));
  passMinutes(10);
  await give(late, totpCode(key));
  expect([await pending.who(), await late.who()]).toEqual([401, 401]);
  const { json } = await send(port, 'POST /login', JSON_BODY, JSON.stringify({ username: 'ann', password: 'wonder' }));
  expect(json).toMatchObject({ code: 'insufficient_user_authentication', loginUrl: '/login/factor' });
});

test('with alwaysAskFactor, a login link gives no session to a user who has a factor', async () => {
  const policy = withFactors({ alwaysAskFactor: true });
  const api = { type: 'tokens', directories: 'staff', link: { form: 'web' } };
  const chains = { ...policy.chains, authenticate: ['web', 'api'] };
  const { call, port } = await startEnrolled({ ...policy, mechanisms: { ...policy.mechanisms, api }, chains });
  const whoAfterLink = async (username) => {
    const { json } = await call('POST /auth/login', JSON_BODY, JSON.stringify({ username, password: 'wonder' }));
    const link = await call('POST /auth/link', { ...JSON_BODY, ...bearer(json.access_token) }, '{"next":"/a"}');
    const visitor = visitorOf(port);
    return [await locationOf(visitor, link.json.url), await visitor.who()];
  };
  expect(await whoAfterLink('bob')).toEqual(['/a', 'bob']);
  expect(await whoAfterLink('ann')).toEqual(['/login?next=/a&confirm=1', 401]);
});

test('the pages for factors check the origin and the CSRF token', async () => {
  const { port } = await start(withFactors({}, { csrf: { token: true } }));
  const visitor = visitorOf(port);
  const tokenOn = (page) => /name="_csrf" value="([^"]+)/.exec(page.text)[1];
  await visitor.logIn('ann', { _csrf: tokenOn(await visitor.call('GET /login', PAGE)) });
  const page = await visitor.call('GET /login/factor/totp', PAGE);
  const [code, _csrf] = [totpCode(keyOn(page)), tokenOn(page)];
  const statusOf = async (...rest) => (await visitor.post('/login/factor/totp', ...rest)).status;
  expect([await statusOf({ code }), await statusOf({ code, _csrf }, { origin: 'https://evil.example' })]).toEqual([
    403, 403,
  ]);
  expect(await statusOf({ code, _csrf })).toBe(200);
  expect((await give(visitor, code)).status).toBe(403);
});

describe('the key', () => {
  const policyIn = (folder, form) => {
    const policy = withFactors(form, {}, { store: { type: 'sqlite', path: join(folder, 'store.db') } });
    return loadPolicy(join(folderWith({ 'gatechain.json': JSON.stringify(policy) }), 'gatechain.json'));
  };

  test('is made at the first start, stays out of the store, and must be there at the next', async () => {
    const policy = withFactors({}, {}, { store: { type: 'sqlite' } });
    const folder = folderWith({ 'gatechain.json': JSON.stringify(policy) });
    const [path, keyFile] = [join(folder, 'gatechain.json'), join(folder, '.gatechain/factor.key')];
    const app = await serve('node', await loadPolicy(path));
    const visitor = visitorOf(app.port);
    await visitor.logIn('ann');
    const { key, recoveryCodes } = await enrollTotp(visitor);
    const stored = ['store.db', 'store.db-wal']
      .map((name) => readFileSync(join(folder, '.gatechain', name), 'latin1'))
      .join();
    expect(stored).toContain('lastStep');
    for (const secret of [
      key.replace(/ /g, ''),
      recoveryCodes[0],
      recoveryCodes[0].replace(/-/g, ''),
      readFileSync(keyFile, 'utf8').trim(),
    ])
      expect(stored + JSON.stringify(app.logs)).not.toContain(secret);
    expect(statSync(keyFile).mode & 0o777).toBe(0o600);
    rmSync(keyFile);
    await expect(createGate(await loadPolicy(path), { logger: false })).rejects.toThrow(/file is lost.*factorKey/s);
  });

  test('can be changed, and a wrong one is an outage and never a user without a factor', async () => {
    const [folder, older, newer] = [folderWith({}), 'a'.repeat(32), 'b'.repeat(32)];
    const passMinutes = clock();
    const app = await serve('node', await policyIn(folder, { factorKey: older }));
    const visitor = visitorOf(app.port);
    await visitor.logIn('ann');
    const { key } = await enrollTotp(visitor);
    const statusWith = async (factorKey) => {
      await app.gate.reload(await policyIn(folder, { factorKey }));
      passMinutes(1);
      const other = visitorOf(app.port);
      await other.logIn('ann');
      expect(await locationOf(other, '/login/factor/totp')).toMatch(/^\/login\/factor\?/);
      return (await give(other, totpCode(key))).status;
    };
    expect([await statusWith(newer), await statusWith([newer, older]), await statusWith(newer)]).toEqual([
      503, 303, 303,
    ]);
  });
});
