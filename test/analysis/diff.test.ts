import { describe, expect, test } from 'vitest';
import { changesOf, explainWith, LOGIN, open, role, shut, withRules } from '../support/analysis.js';
import { outsideData } from '../support/files.js';
import { SECRET, secretJwt } from '../support/tokens.js';

const kinds = (older, newer) => [...new Set(changesOf(older, newer).map(({ kind }) => kind))].join(' ');
const only = (access, more, chain) => withRules([{ access }], more, chain);
const yes = () => true;

test.each([
  ['GET /a', '/a', 'POST', 'PUT, PATCH and DELETE'],
  ['POST /a', '/a', 'GET', 'PUT, PATCH and DELETE'],
  ['GET /a', 'GET,OPTIONS,MOVE /a', 'MOVE', 'OPTIONS'],
  ['GET /a', 'GET,OPTIONS /a', 'OPTIONS', undefined],
  ['PUT,POST,PATCH /a', '/a', 'GET', 'DELETE'],
  // The example's own path was open to DELETE before, but others were not.
  ['DELETE /a/a', '/a/*', 'GET', 'POST, PUT, PATCH and DELETE'],
])('opening %s as %s is shown with %s, and names %s', (older, newer, method, others) => {
  const changes = changesOf(withRules([open(older), LOGIN]), withRules([open(newer), LOGIN]));
  expect(
    changes.map(({ kind, example, message }) => [
      kind,
      example.method,
      /The same holds for (.*)\.$/.exec(message)?.[1],
    ]),
  ).toEqual([['widened', method, others]]);
});

describe('two spellings of one meaning are no change', () => {
  test.each([
    ['captures', [open('/a/:id')], [open('/a/{name}')]],
    ['a pattern and a regex', [open('/a/**')], [open({ regex: '/a(/.*)?' })]],
    ['one rule and two', [open(['/a', '/b']), LOGIN], [open('/b'), open({ path: '/a' }), LOGIN]],
    ['methods', [open('GET,POST /a')], [open('post /a'), open('HEAD,GET /a')]],
    ['except and order', [role('/a/b'), open('/a/**')], [open({ path: '/a/**', except: '/a/b' }), role('/a/**')]],
    ['a closing denial', [open('/a')], [open('/a'), { access: 'denyAll' }]],
    ['a rule that a reading already implies', [shut('/admin'), open('/**')], [shut(['/admin', '/ADMIN']), open('/**')]],
    ['ranges', [open({ ip: '10.0.0.0/8' })], [open({ ip: ['10.128.0.0/9', '10.0.0.0/9'] })]],
    ['an address as matcher and as access', [open({ ip: '10.0.0.0/8' })], [{ access: { ip: '10.0.0.0/8' } }]],
    [
      'roles',
      [{ access: { anyRole: ['A', 'B'] } }],
      [{ access: { not: { all: [{ not: { role: 'B' } }, { not: { role: 'A' } }] } } }],
    ],
    ['one and the same function', [open({ test: yes }), { access: yes }], [open({ test: yes }), { access: yes }]],
  ])('%s', (_what, older, newer) => {
    expect(changesOf(withRules(older), withRules(newer))).toEqual([]);
  });

  test('names, defaults, a hierarchy and an unused part', () => {
    const older = only(
      { anyRole: ['USER', 'ADMIN'], via: 'sso' },
      { filters: { a: { type: 'log' } } },
      { filters: 'a', cors: { origins: ['https://a', 'https://b'] } },
    );
    const newer = only(
      { role: 'USER', via: 'renamed' },
      {
        roleHierarchy: { ADMIN: 'USER' },
        mechanisms: { renamed: { ...secretJwt, audience: ['shop'] }, spare: { type: 'apiKey', keys: {} } },
        filters: { b: { type: 'log', phase: 'before', only: '/**' } },
      },
      {
        name: 'other',
        authenticate: ['renamed'],
        filters: ['b'],
        csrf: true,
        headers: true,
        requireHttps: false,
        cors: { origins: ['https://b', 'https://a'] },
      },
    );
    expect(changesOf(older, newer)).toEqual([]);
  });
});

test.each([
  ['a role is dropped', only({ role: 'A' }), only('authenticated'), { via: 'sso' }],
  ['a role is added', only({ role: 'A' }), only({ anyRole: ['A', 'B'] }), { via: 'sso', roles: ['B'] }],
  [
    'a hierarchy is added',
    only({ role: 'A' }),
    only({ role: 'A' }, { roleHierarchy: { B: 'A' } }),
    { via: 'sso', roles: ['B'] },
  ],
  ['remember-me will do', only('fullyAuthenticated'), only('authenticated'), { via: 'sso', remembered: true }],
  [
    'clients are let in',
    only({ scope: 's' }),
    only({ any: [{ scope: 's' }, 'client'] }),
    { via: 'sso', kind: 'client' },
  ],
  ['a range grows', only({ ip: '10.0.0.0/9' }), only({ ip: '10.0.0.0/8' }), undefined],
  [
    'the firewall is relaxed',
    only('permitAll'),
    only('permitAll', { firewall: { match: '/p/**', allow: 'encodedSlash' } }),
    undefined,
  ],
  [
    'readings are narrowed',
    withRules([shut('/a'), open('/**')]),
    withRules([shut('/a'), open('/**')], { paths: { case: 'sensitive' } }),
    undefined,
  ],
])('access widens when %s, and narrows the other way', (_how, older, newer, as) => {
  const changes = changesOf(older, newer);
  expect(changes.map(({ kind, example }) => [kind, example.as])).toEqual([['widened', as]]);
  const [{ example, before, after }] = changes;
  expect(explainWith(older, example, as)).toMatchObject(before);
  expect(explainWith(newer, example, as)).toMatchObject({ ...after, outcome: 'allow' });
  expect(before.code).not.toBeNull();
  expect(kinds(newer, older)).toBe('narrowed');
});

test('durations, header names and defaults may be respelled', () => {
  const policy = (sso, name, cors) =>
    only(
      'authenticated',
      { mechanisms: { sso: { ...secretJwt, ...sso } }, filters: { f: { type: 'requireHeader', name } } },
      { filters: 'f', headers: { [name]: 'A' }, cors: { origins: '*', ...cors } },
    );
  expect(
    changesOf(
      policy({}, 'X-Key', { maxAge: '1m' }),
      policy({ clockTolerance: '5000ms' }, 'x-key', { maxAge: 60, credentials: false }),
    ),
  ).toEqual([]);
  expect(kinds(policy({}, 'A', {}), policy({ clockTolerance: '1h' }, 'A', {}))).toBe('undecided');
});

test('a dropped requireHeader is shown by a request that it used to stop', () => {
  const older = only('permitAll', { filters: { f: { type: 'requireHeader', name: 'X-A' } } }, { filters: 'f' });
  expect(changesOf(older, only('permitAll'))).toMatchObject([
    { kind: 'changed', before: { status: 400 }, after: { outcome: 'allow' } },
  ]);
});

test.each([['/a-b/**'], [{ query: { v: '1' } }]])(
  'merging the chain of %j opens requests that were ambiguous',
  (match) => {
    const [paths, rest] = [{ case: 'sensitive', trailingSlash: 'significant' }, { rules: open('/**') }];
    const changes = changesOf({ paths, chains: [{ ...rest, match }, rest] }, { paths, chains: rest });
    expect(changes).toMatchObject([{ kind: 'widened', before: { code: 'ambiguous_path' } }]);
  },
);

test('dropping a rule that only another reading of an odd path finds does not look safe', () => {
  const firewall = { match: '/p/*', allow: ['encodedSlash', 'semicolon'] };
  expect(kinds(withRules([shut('/p/*/*;*'), open('/**')], { firewall }), withRules([open('/**')], { firewall }))).toBe(
    'undecided',
  );
});

test("more proxies before a filter's address test are undecided", () => {
  const policy = (trustedProxies) =>
    only(
      'permitAll',
      { trustedProxies, filters: { f: { type: 'log', only: { ip: '10.0.0.0/8' } } } },
      { filters: 'f' },
    );
  expect(kinds(policy('10.0.0.1'), policy('0.0.0.0/1'))).toBe('undecided');
});

test('each way is its own change', () => {
  const changes = changesOf(withRules([open('/a'), role('/b'), LOGIN]), withRules([open(['/c', 'POST /d']), LOGIN]));
  expect(changes.map(({ kind, example }) => `${kind} ${example.method} ${example.url}`).sort()).toEqual([
    'narrowed GET /a',
    'widened GET /b',
    'widened GET /c',
    'widened POST /d',
  ]);
});

test('a known mechanism in one more chain widens access', () => {
  const mechanisms = { sso: secretJwt, keys: { type: 'apiKey', keys: {} } };
  const policy = (authenticate) => ({
    mechanisms,
    chains: [
      { match: '/k/**', authenticate: 'keys', rules: LOGIN },
      { authenticate, rules: LOGIN },
    ],
  });
  expect(changesOf(policy('sso'), policy(['sso', 'keys']))).toMatchObject([
    { kind: 'widened', example: { as: { via: 'keys' } } },
  ]);
});

test.each([
  [
    'a filter',
    only('permitAll'),
    only('permitAll', { filters: { f: { type: 'requireHeader', name: 'X-A' } } }, { filters: 'f' }),
  ],
  [
    "a filter's scope",
    ...['/a', '/a/**'].map((where) =>
      only('permitAll', { filters: { f: { type: 'log', only: where } } }, { filters: 'f' }),
    ),
  ],
  [
    'the order of filters',
    ...[
      ['f', 'g'],
      ['g', 'f'],
    ].map((filters) =>
      only('permitAll', { filters: { f: { type: 'log' }, g: { type: 'requireHeader', name: 'A' } } }, { filters }),
    ),
  ],
  ['csrf', only('authenticated'), only('authenticated', {}, { csrf: false })],
  ['requireHttps', only('authenticated'), only('authenticated', {}, { requireHttps: { only: '/pay' } })],
  ['credentials', only('permitAll'), withRules([{ access: 'permitAll', credentials: 'strict' }])],
  ['ignore for permitAll', only('permitAll'), only('permitAll', { ignore: '/css/**' })],
  ['the upstream', only('permitAll'), only('permitAll', { gateway: { upstreams: { url: 'http://a' } } })],
])('%s is the same access by other means', (_what, older, newer) => {
  expect([kinds(older, newer), kinds(newer, older)]).toEqual(['changed', 'changed']);
});

const staff = (users) => ({
  directories: { d: { type: 'static', users } },
  mechanisms: { sso: { type: 'basic', directories: 'd' } },
});

test.each([
  [
    'another issuer',
    only('authenticated'),
    only('authenticated', { mechanisms: { sso: { ...secretJwt, issuer: 'other' } } }),
  ],
  [
    'another secret',
    only('authenticated'),
    only('authenticated', { mechanisms: { sso: { ...secretJwt, secret: `${SECRET}2` } } }),
  ],
  [
    'a new mechanism',
    only('authenticated'),
    only(
      'authenticated',
      { mechanisms: { sso: secretJwt, k: { type: 'apiKey', keys: {} } } },
      { authenticate: ['sso', 'k'] },
    ),
  ],
  ['a new user', only('authenticated', staff({})), only('authenticated', staff({ ann: { passwordHash: 'x' } }))],
  ['another function with the same text', only(() => true), only(() => true)],
  ['a function that may throw', only({ any: [yes, 'permitAll'] }), only('permitAll')],
  ['a new test', withRules([LOGIN]), withRules([open({ test: yes }), LOGIN])],
  [
    'other captures for a function',
    withRules([{ match: '/{a}/{b}', access: yes }]),
    withRules([{ match: '/{b}/{a}', access: yes }]),
  ],
  [
    'more proxies before an address rule',
    only({ ip: '10.0.0.0/8' }),
    only({ ip: '10.0.0.0/8' }, { trustedProxies: '0.0.0.0/0' }),
  ],
  [
    'a regex past the size limit',
    withRules([open({ regex: '/[ab]*a[ab]{24}' })]),
    withRules([open({ regex: '/(a|b)*a[ab]{23}[ba]' })]),
  ],
])('%s is undecided', (_what, older, newer) => {
  expect(kinds(older, newer)).toBe('undecided');
  expect(JSON.stringify(changesOf(older, newer))).not.toContain(SECRET);
});

test('twenty /**/name/** rules in another order are decided', () => {
  const rules = Array.from({ length: 20 }, (_, n) => role(`/**/name${n}/**`, `R${n}`));
  const changes = changesOf(withRules(rules), withRules([rules[19], ...rules.slice(0, 19)]));
  expect(changes.map(({ kind }) => kind)).toEqual([...Array(19).fill('widened'), ...Array(19).fill('narrowed')]);
});

const tables = outsideData('rule-tables.json');

test.runIf(tables).each(tables ?? [])('$name is unchanged without its dead rules', ({ rules, unreachableRules }) => {
  expect(
    changesOf(withRules(rules), withRules(rules.filter((_rule, index) => !unreachableRules.includes(index)))),
  ).toEqual([]);
});
