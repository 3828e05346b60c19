import { describe, expect, test } from 'vitest';
import { DATABASES, openClient, openSqlDirectory } from '../support/databases.js';
import { openGate } from '../support/hosts.js';
import { certificates } from '../support/servers.js';
import { users } from '../support/visitor.js';

const hash = users.ann.passwordHash;
const USERS = `CREATE TABLE users (username varchar(50), password varchar(200)); INSERT INTO users VALUES ('ann', '${hash}')`;
const userQuery = 'SELECT * FROM users WHERE username = $1';

describe.each(Object.keys(DATABASES))('%s', (kind) => {
  test('runs an update with several parameters once, shows repeated columns, and fills a list', async () => {
    const { keys, sql } = await DATABASES[kind]();
    sql(`CREATE TABLE t (a varchar(50), b varchar(50), n int); INSERT INTO t VALUES ('x', 'y', 0);
      CREATE TABLE routes (method varchar(9), path varchar(50)); INSERT INTO routes VALUES ('GET', '/offers/*')`);
    const client = await openClient(keys);
    const odd = "it's \\ ? $1";
    await client.update("UPDATE t SET b = $2, n = n + 1 /* ? $3 */ WHERE a = $1 AND b <> '$3?' AND b <> $1", [
      'x',
      odd,
    ]);
    expect(await client.select('SELECT b, n, a AS b FROM t WHERE a = $1;', ['x'])).toEqual([
      { b: odd, n: 1, 'b:1': 'x' },
    ]);
    await expect(client.select('SELECT missing FROM t', [])).rejects.toThrow(/missing/);

    await client.select('SELECT * FROM t', []);
    sql('ALTER TABLE t ADD COLUMN locked int DEFAULT 1');
    expect(await client.select('SELECT * FROM t', [])).toEqual([{ a: 'x', b: odd, n: 1, locked: 1 }]);

    const { decide } = await openGate({
      lists: { open: { type: 'sql', ...keys, listQuery: 'SELECT method, path FROM routes', within: '/offers/**' } },
      chains: { rules: [{ match: { list: 'open' }, access: 'permitAll' }, { access: 'denyAll' }] },
    });
    expect([(await decide('GET /offers/1')).status, (await decide('POST /offers/1')).status]).toEqual([null, 403]);
  });
});

describe('a slow query is cancelled at the server', () => {
  test.each([
    [
      'PostgreSQL',
      'pg_sleep(CASE username WHEN $1 THEN 60 END) IS NOT NULL',
      "pg_stat_activity WHERE state = 'active' AND query",
    ],
    // Not SLEEP, which ends by itself when its client leaves.
    ['MariaDB', 'BENCHMARK(1e10, MD5(username)) = 0', 'information_schema.processlist WHERE info'],
  ])('%s', async (kind, slowCondition, running) => {
    const { keys, sql } = await DATABASES[kind]();
    sql(USERS);
    const { as } = await openSqlDirectory({ ...keys, userQuery: `${userQuery} AND ${slowCondition}`, timeout: '1s' });
    const count = () => Number(/\d+/.exec(sql(`SELECT count(*) FROM ${running} LIKE 'SELECT * FROM users%'`))[0]);
    const answer = as('ann');
    await expect.poll(count).toBe(1);
    expect(await answer).toMatch(/^503 .*(no answer within|max_statement_time)/);
    await expect.poll(count, { timeout: 5000 }).toBe(0);
    expect(await as('nobody')).toMatch(/^401/);
  });
});

test('MariaDB gets parameters apart from the statement, by TCP or its socket, and is found again after an outage', async () => {
  const { keys, sql, socket, stop, start } = await DATABASES.MariaDB();
  // In this mode, a client that escapes with backslashes is open to injection.
  sql(`${USERS}; SET GLOBAL sql_mode = 'NO_BACKSLASH_ESCAPES'`);
  const { as, logs } = await openSqlDirectory({ ...keys, userQuery: userQuery.replace('$1', '? OR username = ?') });
  expect([(await as('ann')).name, await as("x' OR 1 -- ")]).toEqual(['ann', expect.stringMatching(/^401.*unknown/)]);
  expect(sql("SHOW GLOBAL STATUS LIKE 'Com_stmt_execute'")).toMatch(/\t2\n/);
  const local = await openSqlDirectory({ url: `mariadb://root@localhost/app?socket=${socket}`, userQuery });
  expect((await local.as('ann')).name).toBe('ann');
  await stop();
  expect(await as('ANN')).toMatch(/^503/);
  await start();
  expect([(await as('ANN')).name, JSON.stringify(logs).includes('PRIVATE')]).toEqual(['ann', false]);
});

test("MariaDB over TLS trusts the private CA and no other, for the certificate's host alone", async () => {
  const make = certificates();
  const [ca, other] = [make('ca').cert, make('other').cert];
  const nameBy = async (config) => {
    const result = await (await openSqlDirectory({ ...config, userQuery })).as('ann');
    return result.name ?? result;
  };
  for (const [altName, host, wrongHost] of [
    ['IP:127.0.0.1', '127.0.0.1', 'localhost'],
    ['DNS:localhost', 'localhost', '127.0.0.1'],
  ]) {
    const server = await DATABASES.MariaDB(make('db', { issuer: 'ca', extensions: [`subjectAltName=${altName}`] }));
    server.sql(`${USERS}; ALTER USER test@'%' REQUIRE SSL`);
    const [url, wrongUrl] = [host, wrongHost].map((name) => server.url.replace('127.0.0.1', name));
    expect([await nameBy({ url, ca }), await nameBy({ url: `${url}?sslmode=no-verify` })]).toEqual(['ann', 'ann']);
    for (const config of [{ url, ca: other }, { url: wrongUrl, ca }, { url: `${url}?ssl-mode=REQUIRED` }])
      expect(await nameBy(config)).toMatch(/^503 .*cert/);
    expect(await nameBy({ url })).toMatch(/^503 .*Access denied/);
  }
  const { url } = await DATABASES.MariaDB();
  expect(await nameBy({ url, ca })).toMatch(/^503 .*does not support secure/);
  await expect(nameBy({ url: `${url}?sslmode=disable`, ca })).rejects.toThrow(/Remove it from the URL/);
  await expect(nameBy({ url: `${url}?useSSL=true` })).rejects.toThrow(/not supported/);
  await expect(nameBy({ url: 'mysql://a:b/c@host/d' })).rejects.toThrow(/percent-encode/);
});
