import { copyFileSync, existsSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createGate } from 'gatechain';
import Database from 'libsql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SILENT_LOGGER } from '../../src/gate/logger.js';
import { storedEntries } from '../../src/lists/store.js';
import { StoredUsers } from '../../src/passwords/stored-users.js';
import { sqlite } from '../../src/stores/sqlite/index.js';
import { bundled, folderWith, ROOT } from '../support/files.js';
import { echo, serve } from '../support/hosts.js';
import { basic, listen } from '../support/http.js';
import { runCli, startNode, startServe } from '../support/processes.js';
import { JSON_BODY, PAGE, RULES, visitorOf, withForm } from '../support/visitor.js';

const newPath = () => join(folderWith(), 'store.db');
const onSqlite = (path, form = {}) => withForm({ rememberMe: true, ...form }, {}, { store: { type: 'sqlite', path } });

function look(path) {
  const database = new Database(path);
  onTestFinished(() => database.close());
  return { database, rows: (sql) => database.prepare(sql).raw().all() };
}

async function project(mechanism = { type: 'form', rememberMe: true }, directory = { type: 'store' }) {
  const policy = {
    gateway: { upstreams: { url: (await listen(echo)).url } },
    directories: { people: directory },
    mechanisms: { web: { directories: 'people', ...mechanism } },
    chains: { authenticate: 'web', rules: RULES },
  };
  const cwd = folderWith({ 'site/gatechain.yaml': JSON.stringify(policy) });
  const config = ['-c', 'site/gatechain.yaml'];
  return {
    folder: join(cwd, 'site/.gatechain'),
    users: (line, input = 'wonder\n') => runCli(['users', ...line.split(' '), ...config], { cwd, input }),
    start: () => startServe({ cwd }, ['--listen', '127.0.0.1:0', ...config]),
  };
}

test('processes that start at once share one file, and lose no step', async () => {
  const program = `
    const { sqlite } = await import('${await bundled('src/stores/sqlite/index.ts')}');
    const store = await sqlite.open({ path: process.argv[1] }, { folder: '', logger: console });
    let [made, taken] = [0, 0];
    for (let n = 0; n < 60; n++) {
      await store.increment('a', 'count', 1, Date.now() + 60000);
      if (await store.swap('a', 'once' + n, undefined, { value: '1' })) made += await store.swap('b', 'k' + n, undefined, { value: '1' });
      if (await store.take('b', 'k' + n)) taken++;
    }
    console.log(JSON.stringify([made, taken]));`;
  const path = newPath();
  const results = await Promise.all(
    [1, 2, 3, 4].map(() => startNode(['--input-type=module', '-e', program, path]).exited),
  );
  expect(results.map(({ stderr }) => stderr)).toEqual(['', '', '', '']);
  const sum = (at) => results.reduce((total, { stdout }) => total + JSON.parse(stdout)[at], 0);
  expect([sum(0), sum(1), look(path).rows("SELECT value FROM entries WHERE key = 'count'")]).toEqual([
    60,
    60,
    [['240']],
  ]);
});

test('after kill -9, every login and logout that was acknowledged holds', async () => {
  const { users, start, folder } = await project();
  await users('add ann');
  const first = await start();
  const visitors = Array.from({ length: 8 }, () => visitorOf(first.port));
  await Promise.all(visitors.map((visitor) => visitor.logIn('ann', { remember: 'on' })));
  const copies = visitors.map((visitor) => visitor.copy());
  await Promise.all(visitors.slice(4).map((visitor) => visitor.post('/logout')));
  first.child.kill('SIGKILL');
  await first.exited;

  const files = readdirSync(folder).map((name) => join(folder, name));
  expect([folder, ...files].map((path) => statSync(path).mode & 0o077)).toEqual([0, 0, 0, 0, 0]);
  const stored = files.map((path) => readFileSync(path, 'latin1')).join();
  const secrets = copies.flatMap(({ jar }) => [...jar.values()].flatMap((value) => value.match(/.{43}/g)));
  expect([secrets.length, [...secrets, 'wonder'].filter((secret) => stored.includes(secret))]).toEqual([24, []]);

  const { port } = await start();
  expect(await Promise.all(copies.map((copy) => Object.assign(copy, { port }).who()))).toEqual([
    ...Array(4).fill('ann'),
    ...Array(4).fill(401),
  ]);
});

test('gatechain users changes who gets in while the gateway runs', async () => {
  const { users, start } = await project();
  expect((await users('add Zoë --role USER --role ADMIN')).stdout).toBe('Zoë is added. Roles: USER, ADMIN.\n');
  const visitor = visitorOf((await start()).port);
  const logIn = async (password = 'wonder') => (await visitor.logIn('zoe\u0308', { password, remember: 'on' })).status;
  expect([await logIn(), await visitor.who('/admin/a')]).toEqual([303, 'Zo%C3%AB']);
  await users('roles zoë USER');
  expect([await visitor.who('/admin/a'), await visitor.who()]).toEqual([403, 'Zo%C3%AB']);
  await users('password zoë', 'other\n');
  expect([
    await visitor.copy('gatechain-remember').who(),
    await visitor.who(),
    await logIn(),
    await logIn('other'),
  ]).toEqual([401, 401, 401, 303]);
  const unused = visitor.copy();
  await users('disable zoë');
  expect([await logIn('other'), (await users('list')).stdout]).toEqual([401, 'Zoë  USER  (disabled)\n']);
  await users('enable zoë');
  expect([await unused.who(), await logIn('other')]).toEqual([401, 303]);
  expect(JSON.parse((await users('list --json')).stdout).users).toEqual([
    { name: 'Zoë', roles: ['USER'], disabled: false, createdAt: expect.any(String) },
  ]);
  for (const [line, message] of [
    ['add ZOË', /already/],
    ['remove bob', /no user bob/],
    ['add bob --role A,B', /without commas/],
    ['list --directory other', /one of people/],
  ])
    expect(await users(line), line).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  await users('remove zoë');
  expect([await visitor.who(), await logIn('other')]).toEqual([401, 401]);
});

test('serve makes no file for a policy that needs none', async () => {
  const { start, folder } = await project({ type: 'basic' }, withForm().directories.staff);
  expect((await visitorOf((await start()).port).call('GET /a', basic('ann', 'wrong'))).status).toBe(401);
  expect(existsSync(folder)).toBe(false);
});

test('an anonymous visit writes nothing, and an active session seldom', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const path = newPath();
  const policy = onSqlite(path);
  const visitor = visitorOf(
    (await serve('node', { ...policy, chains: { ...policy.chains, csrf: { token: true } } })).port,
  );
  const { rows } = look(path);
  const writes = async (act) => {
    const before = rows('PRAGMA data_version')[0][0];
    await act();
    return rows('PRAGMA data_version')[0][0] !== before;
  };
  const browse = () => Promise.all(['/a', '/public/a', '/login'].map((page) => visitor.call(`GET ${page}`, PAGE)));
  expect(await writes(browse)).toBe(false);
  const { csrfToken } = (await visitor.call('GET /login', { accept: 'application/json' })).json;
  expect([await writes(() => visitor.logIn('ann', { _csrf: csrfToken })), await writes(browse)]).toEqual([true, false]);
  vi.setSystemTime(Date.now() + 61_000);
  expect([await writes(browse), await writes(browse)]).toEqual([true, false]);
});

test('a store that cannot be written or read gives 503 where identity is needed, and public routes stay up', async () => {
  const path = newPath();
  const { port } = await serve('node', onSqlite(path));
  const [visitor, other] = [visitorOf(port), visitorOf(port)];
  await visitor.logIn('ann');
  const { database } = look(path);

  database.exec('BEGIN IMMEDIATE');
  let settled = 0;
  const waiting = [other.logIn('bob'), visitor.post('/logout')].map((answer) => answer.finally(() => settled++));
  expect([await other.who('/public/a'), await visitor.who(), settled]).toEqual([null, 'ann', 0]);
  expect(await Promise.all(waiting)).toMatchObject([{ status: 503, headers: { 'retry-after': '5' } }, { status: 503 }]);
  database.exec('ALTER TABLE entries RENAME TO gone; COMMIT');
  expect([await visitor.who(), (await visitor.call('GET /a', PAGE)).status, await visitor.who('/public/a')]).toEqual([
    503,
    503,
    null,
  ]);
  database.exec('ALTER TABLE gone RENAME TO entries');
  expect([await visitor.who(), (await other.logIn('bob')).status]).toEqual(['ann', 303]);
});

test('a record that cannot be read is no login, and a file that has been replaced is noticed', async () => {
  const path = newPath();
  const visitor = visitorOf((await serve('node', onSqlite(path))).port);
  await visitor.logIn('ann', { remember: 'on' });
  look(path).database.exec(`UPDATE entries SET value = '{"via'`);
  expect([await visitor.who('/public/a'), await visitor.who(), (await visitor.logIn('ann')).status]).toEqual([
    null,
    401,
    303,
  ]);
  renameSync(path, `${path}.old`);
  copyFileSync(`${path}.old`, path);
  expect((await visitor.logIn('ann')).status).toBe(503);
  await expect.poll(() => visitor.who(), { timeout: 5000 }).toBe(503);
});

test('expired rows are swept', async () => {
  const path = newPath();
  const open = () => sqlite.open({ path }, { folder: '', logger: SILENT_LOGGER });
  const first = await open();
  for (let n = 0; n < 600; n++) await first.increment('a', `k${n}`, 1, Date.now() - 1);
  await first.swap('a', 'stays', undefined, { value: '1' });
  const second = await open();
  const { rows } = look(path);
  await expect.poll(() => rows('SELECT key FROM entries')).toEqual([['stays']]);
  for (const store of [first, second]) store.close();
  expect(() => first.get('a', 'stays')).toThrow(/closed/);
});

test.each([
  [
    'a newer format',
    (path) => new Database(path).exec('PRAGMA application_id = 1734440037; PRAGMA user_version = 2'),
    /format version 2.*has not been changed/,
  ],
  ['the database of something else', (path) => new Database(path).exec('CREATE TABLE orders (id)'), /something else/],
  ['no database', (path) => writeFileSync(path, 'a letter '.repeat(100)), /cannot be opened/],
])('%s is refused, and left untouched', async (_what, make, message) => {
  const path = newPath();
  make(path);
  const state = () => [readFileSync(path), statSync(path).mode];
  const before = state();
  await expect(createGate(onSqlite(path))).rejects.toMatchObject({
    findings: [{ code: 'unusable-store', message: expect.stringMatching(message) }],
  });
  expect(state()).toEqual(before);
});

test('a store of format version 1 opens whole', async () => {
  const fixture = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/store-v1.json'), 'utf8'));
  const path = newPath();
  copyFileSync(join(ROOT, 'test/fixtures/store-v1.db'), path);
  vi.useFakeTimers({ toFake: ['Date'], now: fixture.madeAt + 30_000 });
  onTestFinished(() => vi.useRealTimers());
  const { call, port } = await serve('node', { ...fixture.policy, store: { type: 'sqlite', path } });
  for (const { what, headers, principal } of fixture.callers)
    expect((await call('GET /a', headers)).json.principal, what).toMatchObject(principal);
  const refresh = await call('POST /auth/refresh', JSON_BODY, JSON.stringify({ refresh_token: fixture.refreshToken }));
  expect([refresh.status, (await call(`GET ${fixture.link}`)).status]).toEqual([200, 303]);
  const statuses = ['ann', 'gone', 'blocked'].map(async (name) => (await visitorOf(port).logIn(name)).status);
  expect(await Promise.all(statuses)).toEqual([303, 401, 429]);
  const store = await sqlite.open({ path }, { folder: '', logger: console });
  onTestFinished(() => store.close());
  expect([await storedEntries(store, 'open'), await new StoredUsers(store, 'people').isTaken('left')]).toEqual([
    ['GET /offers/{id}'],
    true,
  ]);
});
