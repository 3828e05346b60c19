import { describe, expect, test } from 'vitest';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { LOGIN, open, role, shut } from '../support/analysis.js';
import { ann, withRules } from '../support/callers.js';
import { openGate } from '../support/hosts.js';

const REST = { access: 'permitAll' };

async function statusOf(rules, target, headers = {}, more = {}) {
  const { decide } = await openGate(withRules(rules, {}, more));
  return (await decide(`GET ${target}`, headers)).status ?? 200;
}

describe('the query', () => {
  const purge = [role({ query: { op: 'purge', scope: 'all' } }), REST];
  const view = [open({ path: '/docs', query: { view: 'public' } }), LOGIN];

  test.each([
    'op=purge&op=list&op=purge&scope=mine&scope=all',
    'op=list&op=purge&scope=all&scope=mine',
    'op[]=purge&[scope]=all',
    'OP=purge&Scope=all',
    '+op=purge&scope%00x=all',
    'a=1;op=purge;scope=all',
    '?op=purge&scope=all',
    'a=b?op=purge&scope=all',
    'op[=]=purge&scope=all',
  ])('some parser finds both values in ?%s', async (query) => {
    expect(await statusOf(purge, `/?${query}`)).toBe(401);
  });

  test('names that differ only for PHP, and nested names, are read', async () => {
    const rules = [role({ query: { user_id: true } }), role({ query: { 'filter[state]': 'secret' } }), REST];
    for (const query of ['user.id=1', 'user[id=1', '[filter][state]=secret', 'filter[state][]=secret'])
      expect(await statusOf(rules, `/?${query}`), query).toBe(401);
    expect(await statusOf(rules, '/?user=1&filter[kind]=secret')).toBe(200);
  });

  test.each([
    ['view=public', 200],
    ['q=100%&view=publi%63&next=/a?b=c;d&tag[]=1&tag[]=2', 200],
    [`${'a&'.repeat(999)}view=public`, 200],
    [`${'a&'.repeat(1000)}view=public`, 400],
    [`${'&'.repeat(1000)}view=public`, 400],
    ['view=public&view=public', 401],
    ['view=public&view[a]=public', 401],
    ['view=public;a=1', 401],
  ])('case %#: a rule opens only what every parser reads so', async (query, status) => {
    expect(await statusOf(view, `/docs?${query}`)).toBe(status);
  });

  test('a value with a broken escape or raw bytes is read in each way', async () => {
    expect(await statusOf([open({ query: { q: 'ok*' } }), LOGIN], '/?q=%6Fk%')).toBe(401);
    expect(await statusOf([role({ query: { q: 'é' } }), REST], '/?q=\xc3\xa9')).toBe(401);
  });

  test('many values that the rules treat alike pass, and too many combinations do not', async () => {
    const names = Array.from({ length: 11 }, (_, n) => `p${n}`);
    const rules = [...names.map((name) => open({ query: { [name]: 'x' } })), REST];
    const query = (values) => names.flatMap((name) => values.map((value) => `${name}=${value}`)).join('&');
    expect(await statusOf(rules, `/?${query([...'abcdefghij'])}`)).toBe(200);
    expect(await statusOf(rules, `/?${query(['a', 'x'])}`)).toBe(400);
  });
});

describe('Accept', () => {
  const only = (accept) => [open({ path: '/reports/**', accept }), LOGIN];

  test.each([
    'text/html;v=1, application/json;q=0.5',
    'text/html;v=1',
    'text/html;charset=utf-8, */*;q=0.1',
    'text/html;q=2, application/json',
    'text/html;q=0.9x, application/json;q=0.5',
    'text/html;q=0.1, text/html, application/json;q=0.5',
    'text/html;a="b, application/json, c"',
  ])('%s does not pass for text/html', async (accept) => {
    expect(await statusOf(only('text/html'), '/reports/a', { accept })).toBe(401);
  });

  test('a wildcard does not hide the type after it', async () => {
    expect(await statusOf([role({ accept: 'text/csv' }), REST], '/', { accept: '*/*, text/csv' })).toBe(401);
  });

  test.each([
    [
      'text/html',
      'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7',
    ],
    ['text/html', 'text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2'],
    ['text/html', 'application/json;q=0.5, text/html'],
    ['application/json', 'application/json, text/plain, */*'],
    ['application/json', 'application/json, text/javascript, */*; q=0.01'],
    ['application/json', 'application/json; charset=utf-8'],
    ['application/json', 'application/json;as=Table;v=v1, application/json'],
    ['image/*', 'image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5'],
  ])('an ordinary client gets %s with %s', async (type, accept) => {
    expect(await statusOf(only(type), '/reports/a', { accept })).toBe(200);
  });
});

describe('the host', () => {
  test.each([
    ['http://admin.example.com/x', { host: 'www.example.com' }, 400],
    ['http://www.example.com:8080/x', { host: 'www.example.com' }, 400],
    ['/x', { host: 'www.example.com', ':authority': 'admin.example.com' }, 400],
    ['http://admin.example.com/x', {}, 401],
    ['http://WWW.example.com.:80/x', { host: 'www.example.com', ':authority': 'www.example.com:443' }, 200],
    ['/x', { host: '0x7f.1' }, 401],
  ])('%s with %j is %d', async (url, headers, status) => {
    const { gate, decide } = await openGate(withRules([role({ host: ['admin.example.com', '127.0.0.1'] }), REST]));
    expect((await decide(`GET ${url}`, headers)).status ?? 200).toBe(status);
    expect(gate.explain({ method: 'GET', url, headers }).status ?? 200).toBe(status);
  });
});

describe('two spellings of one header', () => {
  const first = role({ path: '/a', header: { 'X-Op': 'purge' } });

  test('a rule for another path leaves the first rule, and its invariant, as they were', async () => {
    const policy = withRules(
      [first, shut({ path: '/b', header: { X_Op: 'purge' } }), REST],
      {},
      { invariants: { match: first.match, requires: first.access } },
    );
    const { decide } = await openGate(policy);
    expect(prove(compileOffline(policy))).toMatchObject([{ result: 'passed' }]);
    expect((await decide('GET /a', { 'x-op': 'purge' })).status).toBe(401);
    expect((await decide('GET /a', { x_op: 'purge' })).request.headers).toEqual({});
    expect((await decide('GET /b', { x_op: 'purge' })).status).toBe(403);
  });

  test('where both are tested, each is read as the other too', async () => {
    const rules = [first, open({ header: { X_Op: 'list' } }), REST];
    for (const name of ['x-op', 'x_op']) expect(await statusOf(rules, '/a', { [name]: 'purge' }), name).toBe(401);
  });
});

describe("a matcher's test", () => {
  // biome-ignore lint/suspicious/noThenProperty: a thenable is the case under test
  const thenable = { then: (resolve) => resolve(false) };

  test.each([[thenable], [Promise.resolve(true)]])('that returns %o refuses the request', async (answer) => {
    for (const rule of [open, shut]) expect(await statusOf([rule({ test: () => answer }), REST], '/')).toBe(500);
  });

  test.each([['a header'], [1], [/a/.exec('a')]])(
    'that returns %o matches, as in the first release',
    async (answer) => {
      expect(await statusOf([open({ test: () => answer }), LOGIN], '/')).toBe(200);
    },
  );

  test.each([[undefined], [null], [0], ['']])('that returns %o does not match', async (answer) => {
    expect(await statusOf([open({ test: () => answer }), LOGIN], '/')).toBe(401);
  });
});

test('two readings that reach one rule with different captures must both pass', async () => {
  const rules = [{ match: '/files/{owner}/**', access: { when: 'params.owner != "bob"' } }];
  const firewall = { allow: 'encodedSlash' };
  expect(await statusOf(rules, '/files/ann%2Fa/b', ann, { firewall })).toBe(200);
  expect(await statusOf(rules, '/files/bob%2Fa/b', ann, { firewall })).toBe(403);
});
