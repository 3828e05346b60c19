import { join } from 'node:path';
import { hash as bcrypt } from '@node-rs/bcrypt';
import Database from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlDirectory } from '../support/databases.js';
import { folderWith } from '../support/files.js';
import { vector } from '../support/hash-vectors.js';
import { serve } from '../support/hosts.js';
import { loginsOf, passwordPolicy, pauseHashing } from '../support/password-logins.js';

const { hash, password } = vector('pbkdf2_sha256');
const userQuery = 'SELECT * FROM users WHERE username = $1';
const rehashQuery = 'UPDATE users SET password = $1 WHERE username = $2 AND password = $3';
const SLOWLY = { timeout: 10_000 };

function tableWith(hashes) {
  const path = join(folderWith(), 'app.db');
  const database = new Database(path);
  onTestFinished(() => void database.close());
  database.exec('CREATE TABLE users (username PRIMARY KEY, password)');
  const set = (name, hash) => database.prepare('REPLACE INTO users VALUES (?, ?)').run(name, hash);
  for (const [name, hash] of Object.entries(hashes)) set(name, hash);
  const hashOf = (name) => database.prepare('SELECT password FROM users WHERE username = ?').get([name]).password;
  return { keys: { path, userQuery, rehashQuery }, database, set, hashOf };
}

const warningsIn = (logs) => logs.filter(({ msg }) => msg === 'hash not upgraded').map(({ reason }) => reason);

test('logins from before and after an upgrade go on in every instance, until the password is changed', async () => {
  const { keys, set, hashOf } = tableWith({ ann: hash });
  const store = join(folderWith(), 'store.db');
  const start = (more) => serve('node', passwordPolicy({ type: 'sql', ...keys, ...more }, store));
  const readOnly = { rehashQuery: undefined };
  const before = await loginsOf((await start(readOnly)).port, password);
  expect(hashOf('ann')).toBe(hash);

  const upgrading = await start();
  const during = await loginsOf(upgrading.port, password);
  await expect.poll(() => hashOf('ann'), SLOWLY).toMatch(/^argon2\$argon2id\$/);
  await upgrading.gate.close();
  const after = await loginsOf((await start()).port, password);

  const allAt = async ({ port }) => [await before(port), await during(port), await after(port)].flat();
  expect(await allAt(await start(readOnly))).toEqual(Array(9).fill(true));
  set('ann', vector('Django argon2id').hash);
  expect(await allAt(await start())).toEqual(Array(9).fill(false));
});

test('a new password ends logins also when it is upgraded before they are next used', async () => {
  const { keys, set, hashOf } = tableWith({ ann: hash });
  const policy = passwordPolicy({ type: 'sql', ...keys }, join(folderWith(), 'store.db'));
  const stillIn = await loginsOf((await serve('node', policy)).port, password);
  await expect.poll(() => hashOf('ann'), SLOWLY).toContain('argon2id');
  set('ann', vector('V2').hash);
  await (await openSqlDirectory(keys)).as('ann', vector('V2').password);
  await expect.poll(() => hashOf('ann'), SLOWLY).toContain('argon2id');
  expect(await stillIn((await serve('node', policy)).port)).toEqual([false, false, false]);
});

test.each([
  ['Django bcrypt', 'argon2$argon2id$', 128],
  ['{argon2}', '{argon2}$argon2id$', 130],
  ['PHP argon2i', '$argon2id$', 122],
  ['V3 SHA-256', '$argon2id$', 122],
])('%s becomes %s, in %i characters', async (format, prefix, length) => {
  const { hash, password } = vector(format);
  const { keys, hashOf } = tableWith({ ann: hash });
  await (await openSqlDirectory(keys)).as('ann', password);
  await expect.poll(() => hashOf('ann'), SLOWLY).not.toBe(hash);
  expect([hashOf('ann').slice(0, prefix.length), hashOf('ann').length]).toEqual([prefix, length]);
  expect((await (await openSqlDirectory(keys)).as('ann', password)).name).toBe('ann');
});

test('nothing is written for a wrong password, a strong hash, 72 bytes of bcrypt, or a password changed meanwhile', async () => {
  const kept = { wrong: hash, strong: vector('Django argon2id').hash, long: await bcrypt('x'.repeat(80), 4) };
  const { keys, set, hashOf } = tableWith({ ...kept, changed: hash, last: hash });
  const { as, logs } = await openSqlDirectory(keys);
  const resume = pauseHashing();
  expect(await as('wrong', 'guess')).toMatch(/^401/);
  for (const name of ['strong', 'long', 'changed', 'last'])
    expect((await as(name, name === 'long' ? 'x'.repeat(72) : password)).name).toBe(name);
  set('changed', vector('apr1').hash);
  resume();
  await expect.poll(() => hashOf('last'), SLOWLY).toContain('argon2id');
  expect([...Object.keys(kept), 'changed'].map(hashOf)).toEqual([...Object.values(kept), vector('apr1').hash]);
  expect(warningsIn(logs)).toEqual([]);
});

test('a hash that was cut to fit is put back, and no other is tried', async () => {
  const { keys, hashOf } = tableWith({ ann: hash, bob: hash });
  const cutting = { ...keys, rehashQuery: rehashQuery.replace('$1', 'substr($1, 1, 110)') };
  const { as, logs } = await openSqlDirectory(cutting);
  await as('ann', password);
  await expect.poll(() => warningsIn(logs), SLOWLY).toEqual([expect.stringMatching(/110 of the 128.*was put back/)]);
  const hashing = pauseHashing();
  expect([(await as('bob', password)).name, hashOf('ann')]).toEqual(['bob', hash]);
  expect(hashing.spy).not.toHaveBeenCalled();
});

test('an upgrade that leaves the row unreadable is undone', async () => {
  const { keys, database, hashOf } = tableWith({ ann: hash });
  database.exec('ALTER TABLE users ADD password_hash; UPDATE users SET password_hash = password');
  const { as, logs } = await openSqlDirectory(keys);
  await as('ann', password);
  await expect.poll(() => warningsIn(logs), SLOWLY).toEqual([expect.stringContaining('different hashes')]);
  expect(hashOf('ann')).toBe(hash);
});

test.each([
  [
    'fails',
    (parameters) => Promise.reject(new Error(`denied: ${parameters}`)),
    ['denied: argon2[hash],ann,[redacted]'],
  ],
  ['changes no row', () => [], [expect.stringContaining('changed no row')]],
  ['never ends', () => new Promise(() => {}), []],
])('an update that %s does not fail the login, and is not repeated', async (_, update, warnings) => {
  let updates = 0;
  function query(sql, parameters) {
    if (sql === userQuery) return [{ username: 'ann', password: hash }];
    updates++;
    return update(parameters);
  }
  const { as, logs } = await openSqlDirectory({ query, userQuery, rehashQuery });
  expect((await as('ann', password)).name).toBe('ann');
  await expect.poll(() => [updates, warningsIn(logs)], SLOWLY).toEqual([1, warnings]);
  const hashing = pauseHashing();
  // Another spelling, which the cache of logins does not answer.
  expect((await as('ANN', password)).name).toBe('ann');
  expect(hashing.spy).not.toHaveBeenCalled();
});

test.each([
  'UPDATE users SET password = $1 WHERE username = $2 -- $3',
  "UPDATE users SET password = ? WHERE username = ? AND a = '?'",
])('%s is refused, since it could overwrite a new password', async (rehashQuery) => {
  await expect(openSqlDirectory({ ...tableWith({}).keys, rehashQuery })).rejects.toThrow(/AND password = \$3/);
});
