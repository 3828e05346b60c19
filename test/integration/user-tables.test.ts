import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { clock } from '../support/clock.js';
import { DATABASES, openSqlDirectory } from '../support/databases.js';
import { docExample, folderWith, loadYaml } from '../support/files.js';
import { serve } from '../support/hosts.js';
import { users, visitorOf } from '../support/visitor.js';

const hash = users.ann.passwordHash;
const [FIRST_POLICY, QUERIES] = [docExample('user-table'), docExample('user-table-queries')];
const userQuery = 'SELECT * FROM users WHERE username = $1';
const refusedFor = (cause) => expect.stringMatching(new RegExp(`^401 .*${cause}`));
const TYPES = {
  PostgreSQL: { time: 'timestamp', zonedTime: 'timestamptz', blob: 'bytea' },
  MariaDB: { time: 'datetime', zonedTime: 'datetime(6)', blob: 'blob' },
  SQLite: { time: 'datetime', zonedTime: 'text', blob: 'blob' },
};

/** Opens the manual's directory of that name. */
function openFromManual(name, keys, adapt = String) {
  const { userQuery, rolesQuery } = parse(QUERIES).directories[name];
  return openSqlDirectory({ ...keys, userQuery: adapt(userQuery), rolesQuery: rolesQuery && adapt(rolesQuery) });
}

describe.each(Object.keys(DATABASES))('%s', (kind) => {
  const { time, zonedTime, blob } = TYPES[kind];

  test('a display name is not the principal (I7), is_active = 0 refuses (I8), and numbers and BLOBs are read', async () => {
    const { keys, sql } = await DATABASES[kind]();
    const bytes = (text) => (kind === 'SQLite' ? `CAST('${text}' AS blob)` : `'${text}'`);
    sql(`CREATE TABLE users (id bigint, number int, name text, username char(9), password ${blob}, api_key text, is_active smallint);
      INSERT INTO users VALUES (9007199254740993, 7, 'ann', 'bob', ${bytes(hash)}, 'PRIVATE', 1), (2, 0, 'Ann', 'ann', ${bytes(hash)}, '', 1),
        (3, 3, 'Off', 'off', ${bytes(hash)}, '', 0);
      CREATE TABLE roles (username text, role ${blob}); INSERT INTO roles VALUES ('ann', 'ADMIN'), ('bob', ${bytes('BUYER')});
      CREATE TABLE teams (name text, is_active smallint); INSERT INTO teams VALUES ('A', 1)`);
    const open = async (userQuery, rolesQuery) => (await openSqlDirectory({ ...keys, userQuery, rolesQuery })).as;
    const as = await open(userQuery, 'SELECT role FROM roles WHERE username = $1');
    const bob = await as('bob');
    expect([bob.name, bob.roles, bob.claims]).toEqual(['bob', ['BUYER'], {}]);
    expect(await as('off')).toEqual(refusedFor('off is disabled: the column is_active is false'));
    const joined = await open('SELECT * FROM users CROSS JOIN teams WHERE username = $1');
    expect([(await joined('bob')).name, await joined('off')]).toEqual(['bob', refusedFor('is_active is false')]);

    const byId = await open('SELECT id, name, password FROM users WHERE id = $1', 'SELECT id FROM users WHERE id = $1');
    expect(await byId('9007199254740993')).toMatchObject({ name: '9007199254740993', roles: ['9007199254740993'] });
    const byNumber = await open('SELECT number, name, password FROM users WHERE number = $1');
    expect((await byNumber('7')).name).toBe('7');
    for (const name of ['007', '7.0', '7abc', 'PRIVATE', '99999999999'])
      expect(await byNumber(name), name).toMatch(/^401 (?!.*PRIVATE).*unknown user/);
  });

  test("the manual's queries read the tables of Spring, ASP.NET Identity, Laravel and Devise", async () => {
    // Behind UTC, a lock that has ended would seem to go on if its time were read as local.
    vi.stubEnv('TZ', 'America/Los_Angeles');
    onTestFinished(() => void vi.unstubAllEnvs());
    const { keys, sql, url } = await DATABASES[kind]();
    const at = (minutes) => new Date(Date.now() + minutes * 60_000).toISOString().slice(0, 19).replace('T', ' ');

    sql(`CREATE TABLE users (username varchar(50) primary key, password varchar(500), enabled boolean, locked_until ${time});
      CREATE TABLE authorities (username varchar(50), authority varchar(50)); INSERT INTO authorities VALUES ('ann', 'ROLE_ADMIN');
      INSERT INTO users VALUES ('ann', '{bcrypt}${hash}', true, '${at(-5)}'), ('off', '${hash}', false, NULL)`);
    const spring = await openFromManual('spring', keys);
    expect([(await spring.as('ann')).roles, await spring.as('off')]).toEqual([['ROLE_ADMIN'], refusedFor('enabled')]);
    if (url) {
      const { port } = await serve('node', await loadYaml(FIRST_POLICY, { DATABASE_URL: url }));
      const [ann, wait] = [visitorOf(port), clock()];
      await ann.logIn('ann');
      expect(await ann.who()).toBe('ann');
      sql(`UPDATE users SET locked_until = '${at(5)}'`);
      wait(0.1);
      expect(await ann.who()).toBe(401);
    }

    const adapt = (text) => (kind === 'MariaDB' ? text.replaceAll('"', '') : text);
    const zoned = (minutes) => `'${at(minutes)}${kind === 'MariaDB' ? '' : '.1234567+00:00'}'`;
    const identity = (name, end, canLock, hasTwoFactors = false) =>
      `('${name}-id', '${name}', upper('${name}'), 'a@example.org', false, '${hash}', 'PRIVATE', ${hasTwoFactors}, ${end}, ${canLock}, 0)`;
    sql(
      adapt(`CREATE TABLE "AspNetUsers" ("Id" text, "UserName" text, "NormalizedUserName" text, "Email" text, "EmailConfirmed" boolean,
        "PasswordHash" text, "SecurityStamp" text, "TwoFactorEnabled" boolean, "LockoutEnd" ${zonedTime}, "LockoutEnabled" boolean, "AccessFailedCount" int);
      CREATE TABLE "AspNetRoles" ("Id" text, "Name" text); CREATE TABLE "AspNetUserRoles" ("UserId" text, "RoleId" text);
      INSERT INTO "AspNetRoles" VALUES ('r', 'Admin'); INSERT INTO "AspNetUserRoles" VALUES ('Ann-id', 'r');
      INSERT INTO "AspNetUsers" VALUES ${identity('Ann', 'NULL', true)}, ${identity('past', zoned(-5), true)},
        ${identity('exempt', zoned(5), false)}, ${identity('locked', zoned(5), true)}, ${identity('totp', 'NULL', true, true)}`),
    );
    const aspnet = await openFromManual('aspnet', keys, adapt);
    expect(await Promise.all(['ann', 'past', 'exempt', 'locked', 'totp'].map((name) => aspnet.as(name)))).toMatchObject(
      [
        { name: 'Ann', roles: ['Admin'] },
        { name: 'past' },
        { name: 'exempt' },
        refusedFor('LockoutEnd is in the future'),
        refusedFor('unknown'),
      ],
    );

    sql(`DROP TABLE users; CREATE TABLE users (id bigint, name text, email text, email_verified_at ${time}, password text, remember_token text, deleted_at ${time});
      INSERT INTO users VALUES (1, 'ann@a.test', 'bob@a.test', '${at(-5)}', '${hash.replace('$2b$', '$2y$')}', 'PRIVATE', NULL),
        (2, 'Gone', 'gone@a.test', '${at(-5)}', '${hash}', NULL, '${at(-5)}')`);
    const laravel = await openFromManual('laravel', keys);
    expect([(await laravel.as('bob@a.test')).name, await laravel.as('gone@a.test')]).toEqual([
      'bob@a.test',
      refusedFor('deleted_at is set'),
    ]);

    sql(`DROP TABLE users; CREATE TABLE users (id bigint, email text, encrypted_password text, reset_password_token text, confirmed_at ${time}, locked_at ${time});
      INSERT INTO users VALUES (1, 'ann@a.test', '${hash}', 'PRIVATE', '${at(-5)}', NULL), (2, 'new@a.test', '${hash}', NULL, NULL, NULL),
        (3, 'locked@a.test', '${hash}', NULL, '${at(-5)}', '${at(-5)}')`);
    const devise = await openFromManual('devise', keys);
    expect(await Promise.all(['Ann', 'new', 'locked'].map((name) => devise.as(`${name}@a.test`)))).toMatchObject([
      { name: 'ann@a.test' },
      refusedFor('confirmed_at is NULL'),
      refusedFor('locked_at is set'),
    ]);
  });

  test('roles that a limit cut short do not pass a ban, and a limit that cuts nothing does no harm', async () => {
    const { keys, sql } = await DATABASES[kind]();
    sql(`CREATE TABLE users (username text, password text); INSERT INTO users VALUES ('ann', '${hash}'), ('bob', '${hash}');
      CREATE TABLE roles (username text, role text); INSERT INTO roles VALUES ('ann', 'A'), ('bob', 'A'), ('bob', 'BANNED')`);
    const limited = 'SELECT role FROM roles WHERE username = $1 ORDER BY role LIMIT 1';
    for (const rolesQuery of [limited, `SELECT * FROM (${limited}) r`]) {
      const { as } = await openSqlDirectory({ ...keys, userQuery, rolesQuery }, { not: { role: 'BANNED' } });
      expect([(await as('ann')).roles, await as('bob')]).toEqual([
        ['A'],
        expect.stringMatching(/^403 .*remove the limit/),
      ]);
    }
  });
});

test("the manual's queries read the tables that Django itself makes", async () => {
  const path = join(folderWith(), 'django.db');
  const program = `import django; from django.conf import settings; from django.core.management import call_command
settings.configure(INSTALLED_APPS=['django.contrib.auth', 'django.contrib.contenttypes'], DATABASES={'default': {'ENGINE': 'django.db.backends.sqlite3', 'NAME': '${path}'}})
django.setup(); call_command('migrate', verbosity=0); from django.contrib.auth.models import User, Group
User.objects.create(username='ann', password='${hash}').groups.add(Group.objects.create(name='editors'))
User.objects.create(username='off', password='${hash}', is_active=False)`;
  execFileSync('/usr/bin/python3', ['-c', program]);
  const { as } = await openFromManual('django', { path });
  expect([(await as('ann')).roles, await as('off')]).toEqual([['editors'], refusedFor('is_active is false')]);
});

test('PostgreSQL: an array of enums gives a role for each element, and bit(1) and a padded hash are read', async () => {
  const { keys, sql } = await DATABASES.PostgreSQL();
  sql(`CREATE TYPE role AS ENUM ('ADMIN', 'R&D, "Labs"', 'NULL'); CREATE TABLE users (username text, password char(99), enabled bit(1), roles role[]);
    INSERT INTO users VALUES ('ann', '${hash}', B'1', ARRAY['ADMIN', 'R&D, "Labs"', 'NULL', NULL]::role[])`);
  const { as } = await openSqlDirectory({
    ...keys,
    userQuery,
    rolesQuery: 'SELECT roles FROM users WHERE username = $1',
  });
  expect((await as('ann')).roles).toEqual(['ADMIN', 'R&D, "Labs"', 'NULL']);
});

test('MariaDB: BIT(1) logs in (I9), collations give the stored name, and no role is gained or lost silently', async () => {
  const { keys, sql } = await DATABASES.MariaDB();
  sql(`CREATE TABLE users (username varchar(50) CHARACTER SET latin1, password binary(60), enabled bit(1), kinds SET('A', 'B'), list json);
    INSERT INTO users VALUES ('ann', '${hash}', 1, 'A,B', '["C"]'), ('off', '${hash}', 0, '', '[]'), ('1abc', '${hash}', 1, '', '[]'),
      ('two', '${hash}', 1, '', '[]'), ('TWO ', '${hash}', 1, '', '[]');
    CREATE TABLE roles (user_id int, role varchar(9), KEY (user_id)); INSERT INTO roles VALUES (1, 'ADMIN'), (0, 'ROOT');
    SET GLOBAL sql_select_limit = 1`);
  const open = async (rolesQuery) => (await openSqlDirectory({ ...keys, userQuery, rolesQuery })).as;
  const as = await open('SELECT kinds FROM users WHERE username = ?');
  for (const name of ['ann', 'ANN', 'ann  ', 'ánn'])
    expect(await as(name), name).toMatchObject({ name: 'ann', roles: ['A', 'B'] });
  expect([await as('off'), await as('😀'), await as('two')]).toEqual([
    refusedFor('enabled is false'),
    refusedFor('unknown user'),
    expect.stringMatching(/^503 .*several rows/),
  ]);
  expect((await (await open('SELECT list FROM users WHERE username = ?'))('ann')).roles).toEqual(['C']);
  for (const index of ['FORCE', 'IGNORE']) {
    const byId = await open(`SELECT role FROM roles ${index} INDEX (user_id) WHERE user_id = $1`);
    for (const name of ['1abc', 'ann', '1abc']) expect(await byId(name), name).toMatch(/^503 .*does not fit the type/);
  }
  const forAll = await open("SELECT 'USER' UNION SELECT role FROM roles WHERE role = $1");
  expect((await forAll('1abc')).roles).toEqual(['USER']);
  const cut = await open("SELECT GROUP_CONCAT(REPEAT(role, 200000)) FROM roles WHERE $1 <> ''");
  expect(await cut('ann')).toMatch(/^503 .*cut the result short/);
});
