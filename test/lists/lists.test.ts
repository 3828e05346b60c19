import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createGate } from 'gatechain';
import { describe, expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { openGate, serve } from '../support/hosts.js';
import { bearer, listen } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { secretJwt, sign } from '../support/tokens.js';

const eventually = (get) => expect.poll(get, { timeout: 20_000 });
const OPEN = { match: { list: 'open' }, access: 'permitAll' };
const REST = [{ match: '/health', access: 'permitAll' }, { access: 'authenticated' }];
const withList = (open, rules = [OPEN, ...REST], more = {}) => ({
  lists: { open: { refresh: '10ms', ...open } },
  mechanisms: { sso: secretJwt },
  chains: { authenticate: 'sso', rules },
  ...more,
});
const given = (entries) => ({ type: 'custom', load: () => entries });
const DOWN = { type: 'custom', load: () => Promise.reject(new Error('down')) };

async function statusesUnder(policy) {
  const { decide, ...rest } = await openGate(policy);
  const statuses = (lines, ...more) =>
    Promise.all(lines.map(async (line) => (await decide(line, ...more)).status ?? 200));
  return { statuses, ...rest };
}

test.each(['gateway', 'express5'])(
  'a whitelist in a file changes while it runs, and a bad entry leaves the old one, in %s',
  async (host) => {
    const path = join(folderWith({ 'open.txt': '\ufeff# offers\r\nGET /offers/{id:[0-9]+}  \r\n\r\n' }), 'open.txt');
    const { call, logs } = await serve(host, withList({ type: 'file', path }));
    const statuses = () =>
      Promise.all(
        ['GET /offers/1', 'POST /offers/1', 'GET /offers/a', 'GET /news'].map(
          async (line) => (await call(line)).status,
        ),
      );
    expect(await statuses()).toEqual([200, 401, 401, 401]);
    expect((await call('GET /offers/1')).headers['set-cookie']).toBe(undefined);
    writeFileSync(`${path}.new`, '/news');
    renameSync(`${path}.new`, path);
    await eventually(statuses).toEqual([401, 401, 401, 200]);
    writeFileSync(path, '/offers/**\noffers\n');
    await eventually(() => logs.find(({ msg }) => msg === 'keeping the last good list')?.reason).toContain('line 2');
    expect(await statuses()).toEqual([401, 401, 401, 200]);
  },
);

test('a list from a URL takes JSON or lines, and outlasts the source until its maxAge', async () => {
  let answer = (res) => res.end('[{ "method": "POST", "path": "/a" }]');
  const { url } = await listen((req, res) => (req.headers.authorization === 'PRIVATE' ? answer(res) : res.destroy()));
  const source = { type: 'http', url, headers: { authorization: 'PRIVATE' } };
  const [{ statuses, logs }, strict] = [
    await statusesUnder(withList(source)),
    await statusesUnder(withList({ ...source, maxAge: '300ms' })),
  ];
  expect(await statuses(['POST /a', 'GET /a'])).toEqual([200, 401]);
  answer = (res) => res.end('/a');
  await eventually(() => statuses(['GET /a'])).toEqual([200]);
  answer = (res) => res.writeHead(204).end();
  await eventually(() => strict.statuses(['GET /a'])).toEqual([503]);
  expect([await statuses(['GET /a']), JSON.stringify(logs).includes('PRIVATE')]).toEqual([[200], false]);
});

test.each([
  [[{}]],
  [[{ method: 'GET' }]],
  [[{ host: 'a', path: null }]],
  [[{ path: '/b', ip: null }]],
  [[{ host: 'a', regex: null }]],
  [[{ path: null, ip: '192.0.2.1' }]],
  [[{ header: { a: true } }]],
  [['/a # why']],
  [['10.0.0.1/33']],
  [[null]],
  [[{ path: [] }]],
  [{}],
  [undefined],
])('the entries %j are refused whole', async (entries) => {
  const { statuses, logs } = await statusesUnder(
    withList(given(Array.isArray(entries) ? ['/a', ...entries] : entries)),
  );
  expect([await statuses(['GET /a']), logs[0].msg]).toEqual([[503], 'cannot load a list']);
});

describe('a list that has never loaded', () => {
  test('opens nothing as a whitelist, and closes nothing that the rules after it would open', async () => {
    for (const policy of [withList(DOWN), withList(DOWN, REST, { ignore: { list: 'open' } })]) {
      const { statuses, gate } = await statusesUnder(policy);
      expect([
        ...(await statuses(['GET /a', 'GET /health'])),
        ...(await statuses(['GET /a'], bearer(await sign()))),
      ]).toEqual([503, 200, 200]);
      expect([gate.explain({ method: 'GET', url: '/a' }).outcome, await gate.allows('/a')]).toEqual(['depends', false]);
    }
  });

  test.each([
    ['a rule that denies', { rules: [{ match: { list: 'open' }, access: 'denyAll' }, { access: 'permitAll' }] }],
    ['an except', { rules: [{ match: { except: { list: 'open' } }, access: 'permitAll' }] }],
    ['a chain', [{ match: { list: 'open' }, rules: { access: 'denyAll' } }, { rules: { access: 'permitAll' } }]],
    ['a filter', { filters: 'key', rules: { access: 'permitAll' } }],
  ])('lets nobody past %s, within its bound', async (_where, chains) => {
    const filters = { key: { type: 'requireHeader', name: 'Key', only: { list: 'open' } } };
    const { statuses } = await statusesUnder({ lists: { open: { ...DOWN, within: '/a/**' } }, filters, chains });
    expect(await statuses(['GET /a/1', 'GET /A/1', 'GET /b'])).toEqual([503, 503, 200]);
  });
});

test('entries are read as any matcher is, and addresses by range', async () => {
  const entries = ['/Secret/', '192.0.2.0/25', '2001:db8::/32', '10.0.0.7'];
  const { statuses } = await statusesUnder(
    withList(given(entries), [{ match: { list: 'open' }, access: 'denyAll' }, { access: 'permitAll' }]),
  );
  expect(await statuses(['GET /secret', 'GET /other'])).toEqual([403, 200]);
  const from = ['192.0.2.127', '192.0.2.128', '2001:db8::1', '2001:db9::1', '::ffff:10.0.0.7', '10.0.0.6'];
  expect((await Promise.all(from.map((ip) => statuses(['GET /a'], {}, { ip })))).flat()).toEqual([
    403, 200, 403, 200, 403, 200,
  ]);
});

test('a wrong name, and a list where none can be, stop the start', async () => {
  await expect(
    createGate(withList(given([]), [{ match: { except: { list: 'opne' } }, access: 'permitAll' }])),
  ).rejects.toThrow(/no list named "opne".*open/s);
  await expect(createGate(withList({ ...given([]), within: { list: 'open' } }))).rejects.toThrow(/cannot be used here/);
});

test('the analysis takes a list for anything within its bound, and explain reads a file', async () => {
  const invariants = { match: '/admin/**', requires: 'authenticated' };
  const of = (open, rules = undefined) =>
    JSON.stringify(withList({ type: 'file', path: 'open.txt', ...open }, rules, { invariants }));
  const cwd = folderWith({
    'open.txt': '/offers/1\n/admin/**',
    'free.json': of({}),
    'bound.json': of({ within: '/offers/**' }),
    'slow.json': of({ within: '/offers/**', refresh: '1m' }),
    'other.json': of({ within: '/offers/**', path: 'other.txt' }),
    'dead.json': of({ within: '/offers/**' }, [{ match: '/offers/**', access: 'denyAll' }, OPEN]),
  });
  const run = async (line) => JSON.parse((await runCli([...line.split(' '), '--json'], { cwd })).stdout);
  expect([
    (await run('test -c free.json')).results[0].result,
    (await run('test -c bound.json')).results[0].result,
  ]).toEqual(['undecided', 'passed']);
  expect([(await run('check -c free.json')).findings, (await run('check -c dead.json')).findings[0].code]).toEqual([
    [],
    'unreachable-rule',
  ]);
  expect((await run('diff bound.json slow.json')).changes).toEqual([]);
  for (const newer of ['free', 'other'])
    expect((await run(`diff bound.json ${newer}.json`)).changes[0].kind).toMatch(/widened|undecided/);
  expect([
    (await run('explain GET /offers/1 -c bound.json')).outcome,
    (await run('explain GET /admin/a -c bound.json')).outcome,
  ]).toEqual(['allow', 'challenge']);
});

test('gatechain list changes a running gate, and refuses a bad entry or name', async () => {
  const cwd = folderWith();
  const policy = withList({ type: 'store' }, undefined, { store: { type: 'sqlite', path: join(cwd, 'store.db') } });
  writeFileSync(join(cwd, 'gatechain.yaml'), JSON.stringify(policy));
  const { statuses } = await statusesUnder(policy);
  const run = (...args) => runCli(['list', ...args], { cwd });
  await run('add', 'open', 'GET /a', '/b');
  await eventually(() => statuses(['GET /a', 'POST /a', 'POST /b'])).toEqual([200, 401, 200]);
  for (const args of [
    ['add', 'open', '/c', 'c'],
    ['remove', 'open', '/a'],
    ['show', 'shut'],
  ])
    expect((await run(...args)).code).toBe(2);
  await run('remove', 'open', '/b');
  expect((await run('show', 'open')).stdout).toBe('GET /a\n');
  await eventually(() => statuses(['POST /b'])).toEqual([401]);
});

test('a file that changes more often than it is looked at is still read', async () => {
  const path = join(folderWith({ 'open.txt': '/a' }), 'open.txt');
  const { statuses } = await statusesUnder(withList({ type: 'file', path, refresh: '1s' }));
  const exporter = setInterval(() => writeFileSync(path, '/b'), 700);
  onTestFinished(() => clearInterval(exporter));
  await eventually(() => statuses(['GET /a', 'GET /b'])).toEqual([401, 200]);
});

test('a reload does not trade a good list for one that cannot load, and a list that the store lacks is named', async () => {
  const { gate, statuses, logs } = await statusesUnder(withList(given(['/a'])));
  await expect(gate.reload(withList(DOWN))).rejects.toThrow(/open has changed, and cannot be loaded/);
  expect(await statuses(['GET /a', 'GET /b'])).toEqual([200, 401]);
  await gate.reload(withList({ type: 'store' }));
  expect(logs).toContainEqual(
    expect.objectContaining({ level: 'warn', reason: expect.stringMatching(/no such list/) }),
  );
});
