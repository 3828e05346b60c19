import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { folderWith } from '../support/files.js';
import { openGate } from '../support/hosts.js';
import { listen } from '../support/http.js';

const DENY = { rules: [{ match: { list: 'paths' }, access: 'denyAll' }, { access: 'permitAll' }] };
const ALLOW = { rules: [{ match: { list: 'paths' }, access: 'permitAll' }, { access: 'denyAll' }] };
const OLD = '/one\n/two\n';
const eventually = (get) => expect.poll(get, { timeout: 2000, interval: 10 });

afterEach(() => vi.restoreAllMocks());

function replace(path, text) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

async function gateWith(source, chains, more = {}) {
  const policy = { lists: { paths: { refresh: '10ms', ...source } }, chains, ...more };
  const { decide, logs, gate } = await openGate(policy);
  const now = performance.now.bind(performance);
  let skipped = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now() + skipped);
  const loads = () => logs.filter(({ msg }) => /list loaded|last good list/.test(msg)).length;
  return {
    logs,
    reload: () => gate.reload(policy),
    statuses: (...paths) => Promise.all(paths.map(async (path) => (await decide(`GET ${path}`)).status ?? 200)),
    /** Resolves once the list has read the change. */
    async change(write) {
      const before = loads();
      write();
      await eventually(loads).toBeGreaterThan(before);
    },
    /** Moves the monotonic clock on, and lets the list poll. */
    async skip(milliseconds) {
      skipped += milliseconds;
      await sleep(80);
    },
  };
}

async function gateWithFile(chains = DENY, text = OLD, more = {}) {
  const path = join(folderWith({ 'list.txt': text }), 'list.txt');
  const gate = await gateWith({ type: 'file', path }, chains, more);
  return { ...gate, path, write: (content, how = writeFileSync) => gate.change(() => how(path, content)) };
}

test.each([
  ['cut at the end of a line', '/one\n', writeFileSync, 3000],
  ['cut before a line end', '/one', writeFileSync, 3000],
  ['rewritten in place', '/three\n', writeFileSync, 3000],
  ['cut in the middle of a line', '/one\n/tw', writeFileSync, 60_000],
  ['moved aside, and cut in the middle of a line', '/one\n/tw', replace, 60_000],
  ['truncated', '', writeFileSync, 60_000],
  ['replaced by a blank one', ' \n', replace, 60_000],
])('a deny list whose file is %s keeps denying for a time', async (_how, text, how, time) => {
  const { write, statuses, skip, logs } = await gateWithFile();
  await write(text, how);
  expect(await statuses('/two', '/other')).toEqual([403, 200]);
  expect(logs.some(({ level, fix }) => level === 'warn' && fix?.includes('[]'))).toBe(time === 60_000);
  await skip(time - 1500);
  expect(await statuses('/two')).toEqual([403]);
  await skip(1500);
  await eventually(() => statuses('/two')).toEqual([200]);
});

test.each([
  ['a rename', '/one\n', replace],
  ['a JSON array', '["/one"]', writeFileSync],
  ['an empty JSON array', '[]', writeFileSync],
])('%s counts at once, and ends the doubt over an earlier change', async (_how, text, how) => {
  const { write, statuses } = await gateWithFile();
  await write('');
  await write(text, how);
  expect(await statuses('/two')).toEqual([200]);
});

test.each([
  ['a rule', ALLOW, {}],
  ['ignore', { rules: { access: 'denyAll' } }, { ignore: { list: 'paths' } }],
])('an allow list in %s loses and gains entries at once', async (_where, chains, more) => {
  const { write, statuses } = await gateWithFile(chains, OLD, more);
  await write('/one\n/three\n');
  expect(await statuses('/one', '/two', '/three')).toEqual([200, 403, 200]);
});

test('a lost entry gets 503 where the list chooses a chain', async () => {
  const chains = [{ match: { list: 'paths' }, rules: { access: 'denyAll' } }, { rules: { access: 'permitAll' } }];
  const { write, statuses } = await gateWithFile(chains);
  await write('/one\n');
  expect(await statuses('/one', '/two', '/other')).toEqual([403, 503, 200]);
});

test('a writer that goes on writing keeps the last settled content as the base', async () => {
  const { write, statuses, skip } = await gateWithFile();
  await write('');
  for (const line of ['/a', '/b', '/c']) {
    await write(`${line}\n`, appendFileSync);
    await skip(1500);
    expect(await statuses(line, '/two')).toEqual([403, 403]);
  }
  await skip(1500);
  await eventually(() => statuses('/two')).toEqual([200]);
  await write('/a\n');
  expect(await statuses('/c', '/two')).toEqual([403, 200]);
});

test('a change in doubt does not settle while the file is broken', async () => {
  const { write, statuses, skip } = await gateWithFile();
  await write('');
  await write('["/one", "/t');
  await skip(120_000);
  expect(await statuses('/two')).toEqual([403]);
});

test('a reload keeps the doubt, with the readings that the old entries need', async () => {
  const { write, statuses, reload } = await gateWithFile(DENY, '/Secret/\n');
  await write('');
  await reload();
  expect(await statuses('/secret')).toEqual([403]);
});

test('at the first read, a file that has just changed must rest', async () => {
  const path = join(folderWith({ 'list.txt': '/one\n' }), 'list.txt');
  const writer = setInterval(() => appendFileSync(path, '# more\n'), 20);
  setTimeout(() => {
    clearInterval(writer);
    appendFileSync(path, '/two\n');
  }, 600);
  const { statuses } = await gateWith({ type: 'file', path }, DENY);
  expect(await statuses('/two')).toEqual([403]);
});

test('a URL that answers 200 with an empty body opens nothing for 60 s', async () => {
  let body = '/one\n/two\n/three\n';
  const { url } = await listen((_req, res) => res.end(body));
  const { change, statuses, skip } = await gateWith({ type: 'http', url }, DENY);
  const answer = (text) =>
    change(() => {
      body = text;
    });
  await answer(OLD);
  expect(await statuses('/three')).toEqual([200]);
  await answer('');
  await skip(55_000);
  expect(await statuses('/two')).toEqual([403]);
  await skip(5000);
  await eventually(() => statuses('/two')).toEqual([200]);
});
