import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DATABASES, openClient } from '../support/databases.js';
import { folderWith } from '../support/files.js';
import { users } from '../support/visitor.js';

const USERS = `CREATE TABLE users (username, password); INSERT INTO users VALUES ('ann', '${users.ann.passwordHash}')`;
const userQuery = 'SELECT * FROM users WHERE username = $1';
const NUMBERS = 'WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers)';

test.each([0, 500])('the application can write during a lookup, with a busy timeout of %i ms', async (timeoutMs) => {
  const { keys, sql } = await DATABASES.SQLite();
  sql(`PRAGMA busy_timeout = ${timeoutMs}; ${USERS}`);
  const client = await openClient(keys);
  for (const _round of ['unprepared', 'prepared']) {
    const rows = client.select(userQuery, ['ann']);
    // The application keeps the main thread busy, so a read on another thread would have taken its lock by now.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    sql("INSERT INTO users VALUES ('bob', '')");
    expect(await rows).toHaveLength(1);
  }
});

describe.for([
  ['libsql', Database],
  // A second copy of SQLite, as better-sqlite3 is. It does not see the locks of the first. Node 20 does not have it.
  ['node:sqlite', process.getBuiltinModule('node:sqlite')?.DatabaseSync],
])("a synchronous write by %s in the gate's process", ([, Driver]) => {
  test.runIf(Driver).each(['DELETE', 'WAL'])('overlaps no statement of the gate, in %s mode', async (mode) => {
    const path = join(folderWith(), 'app.db');
    const application = new Driver(path);
    onTestFinished(() => void application.close());
    application.exec(`PRAGMA journal_mode = ${mode}`);
    application.exec("CREATE TABLE log (text); INSERT INTO log VALUES ('')");
    const client = await openClient({ path });
    // On another thread, a statement with this condition would still be running when the application writes.
    const slowly = `(${NUMBERS} SELECT count(*) FROM (SELECT n FROM numbers LIMIT 100000))`;
    const write = () => application.exec("UPDATE log SET text = text || 'a'");

    for (const text of ['', 'aga', 'agaaga']) {
      const rows = client.select(`SELECT text FROM log WHERE ${slowly}`, []);
      write();
      expect(await rows).toEqual([{ text }]);
      const updated = client.update(`UPDATE log SET text = text || $1 WHERE ${slowly}`, ['g']);
      write();
      await updated;
    }
  });
});

test('the client waits for a writer, holds no lock between queries, and writes only in an update', async () => {
  const { keys, sql } = await DATABASES.SQLite();
  sql(USERS);
  const client = await openClient(keys);
  for (const run of [
    () => client.select(userQuery, ['ann']),
    () => client.update('UPDATE users SET password = $1', ['a']),
  ])
    for (const _round of ['unprepared', 'prepared']) {
      sql('BEGIN EXCLUSIVE');
      setTimeout(() => sql('COMMIT'), 100);
      await run();
    }
  await expect(client.select('DELETE FROM users', [])).rejects.toThrow(/readonly/);
});

test.each([
  ['a writer', 'BEGIN EXCLUSIVE'],
  ['a reader', 'BEGIN; SELECT * FROM users'],
])('an update that has waited in vain for %s leaves no lock, and later ones are committed', async (_, begin) => {
  const { keys, sql } = await DATABASES.SQLite();
  sql(USERS);
  const client = await openClient(keys, 100);
  const rename = () => client.update('UPDATE users SET username = $1', ['bob']);
  await client.update('UPDATE users SET username = $1', ['ann']);
  sql(begin);
  await expect(rename()).rejects.toThrow(/locked/);
  sql('COMMIT');
  await client.update('UPDATE users SET password = $1', ['new']);
  expect(await client.select(userQuery, ['ann'])).toEqual([{ username: 'ann', password: 'new' }]);
  sql('BEGIN EXCLUSIVE; COMMIT');
  await rename();
  expect(await client.select(userQuery, ['bob'])).toHaveLength(1);
});

test('a query that still gives rows at the timeout is stopped, leaves no lock, and can run again', async () => {
  const { keys, sql } = await DATABASES.SQLite();
  sql(USERS);
  const client = await openClient(keys, 50);
  const repeat = (count) => client.select(`${NUMBERS} SELECT n FROM numbers CROSS JOIN users LIMIT $1`, [count]);
  await expect(repeat('2000000')).rejects.toThrow('no answer within 50 ms');
  sql('BEGIN EXCLUSIVE; COMMIT');
  expect(await repeat('1')).toEqual([{ n: 1 }]);
});
