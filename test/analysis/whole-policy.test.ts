import { join } from 'node:path';
import { loadPolicy } from 'gatechain';
import { describe, expect, test } from 'vitest';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { loadOffline } from '../../src/gate/load.js';
import { changesOf, explainWith, LOGIN, open, role, shut, withRules } from '../support/analysis.js';
import { folderWith } from '../support/files.js';
import { secretJwt } from '../support/tokens.js';

const kinds = (older, newer) => [...new Set(changesOf(older, newer).map(({ kind }) => kind))].join(' ');
const proofOf = (policy, invariants) => prove(compileOffline({ ...policy, invariants }))[0];
const user = (roles, more) => ({ passwordHash: 'x', roles, ...more });
const people = { people: { type: 'store' } };

describe("a mechanism's endpoints", () => {
  const service = (match, tokens = {}) => ({
    directories: people,
    mechanisms: { auth: { type: 'tokens', directories: 'people', register: true, ...tokens } },
    chains: [{ match, authenticate: 'auth', rules: shut('/**') }, { rules: shut('/**') }],
  });
  const [inside, anywhere] = [service({ path: '/auth/**', ip: '10.0.0.0/8' }), service('/auth/**')];

  test('are widened with the chain that holds them', () => {
    expect(changesOf(inside, anywhere)).toMatchObject([
      {
        kind: 'widened',
        example: { method: 'POST', url: '/auth/register' },
        before: { status: 403 },
        after: { outcome: 'endpoint' },
      },
    ]);
    expect(kinds(anywhere, inside)).toBe('narrowed');
  });

  test('are compared after a move too', () => {
    expect(kinds(inside, service('/id/**', { path: '/id' }))).toBe('widened changed');
    expect(kinds(anywhere, service('/id/**', { path: '/id' }))).toBe('changed');
  });

  test('registration is a way in', () => {
    const closed = service('/auth/**', { register: false });
    expect([kinds(closed, anywhere), kinds(anywhere, closed)]).toEqual(['widened', 'narrowed']);
    expect(kinds(anywhere, service('/auth/**', { register: { roles: 'ADMIN' } }))).toBe('undecided');
  });

  test('a path that no mechanism answers any more can reach the application', () => {
    const policy = (loginPath) =>
      withRules([open('/**')], {
        directories: people,
        mechanisms: { sso: { type: 'form', directories: 'people', loginPath } },
      });
    expect(changesOf(policy('/login'), policy('/in'))[0]).toMatchObject({
      kind: 'widened',
      example: { url: '/login' },
      after: { outcome: 'allow' },
    });
  });

  test('are within invariants', () => {
    const invariant = { match: '/auth/register', requires: { ip: '10.0.0.0/8' } };
    expect(proofOf(inside, invariant).result).toBe('passed');
    expect(proofOf(anywhere, invariant)).toMatchObject({ result: 'failed', example: { url: '/auth/register' } });
    expect(proofOf(anywhere, { match: '/auth/login', requires: 'authenticated' }).result).toBe('failed');
    expect(proofOf(anywhere, { match: '/auth/validate', requires: 'authenticated' }).result).toBe('passed');
  });

  test('"everything needs a login" spares the login, but not registration', () => {
    expect(proofOf(service('/auth/**', { register: false }), { requires: 'authenticated' }).result).toBe('passed');
    expect(proofOf(anywhere, { requires: 'authenticated' }).result).toBe('failed');
    expect(proofOf(service('/auth/**', { register: false }), { requires: { ip: '10.0.0.0/8' } }).result).toBe('failed');
  });
});

describe('actAs', () => {
  const policy = (actAs, more) =>
    withRules([LOGIN], {
      directories: people,
      mechanisms: {
        sso: {
          type: 'form',
          directories: 'people',
          actAs: { access: { role: 'SUPPORT' }, users: { not: { role: 'ADMIN' } }, ...actAs },
        },
      },
      ...more,
    });

  test('is widened by a hierarchy', () => {
    const newer = policy({}, { roleHierarchy: { USER: 'SUPPORT' } });
    const [change, ...others] = changesOf(policy(), newer);
    expect(change).toMatchObject({ kind: 'widened', example: { url: '/act-as', as: { roles: ['USER'] } } });
    expect(others).toEqual([]);
    expect(explainWith(policy(), change.example, change.example.as)).toMatchObject({ outcome: 'deny', status: 403 });
    expect(explainWith(newer, change.example, change.example.as).outcome).toBe('endpoint');
  });

  test('is widened by more users to act as', () => {
    const [plain, wider] = [policy(), policy({ users: 'authenticated' })];
    expect(changesOf(plain, wider)).toMatchObject([
      { kind: 'widened', message: expect.stringContaining('role ADMIN') },
    ]);
    expect(kinds(wider, plain)).toBe('narrowed');
    expect(kinds(policy({}, { roleHierarchy: { ROOT: 'ADMIN' } }), plain)).toBe('widened');
  });

  test('is within invariants', () => {
    const closed = { ...policy(), chains: { authenticate: 'sso', rules: shut('/**') } };
    expect(proofOf(closed, { match: 'POST /act-as', requires: { role: 'SUPPORT' } }).result).toBe('passed');
    expect(proofOf(closed, { match: 'POST /act-as', requires: { role: 'ADMIN' } }).result).toBe('failed');
  });
});

describe('what code can read', () => {
  const named = (name, access) => ({
    mechanisms: { [name]: secretJwt },
    chains: { authenticate: name, rules: { access } },
  });
  const yes = () => true;

  test.each([
    [{ when: "principal.via != 'partner'" }, 'undecided'],
    [{ when: "principal['via'] != 'partner'" }, 'undecided'],
    [yes, 'undecided'],
    ['route', 'undecided'],
    [{ when: "principal.name != 'ann'" }, ''],
  ])("a mechanism's name: %j", (access, expected) => {
    expect(kinds(named('partner', access), named('other', access))).toBe(expected);
  });

  test.each([
    ["'A' in principal.roles", 'undecided'],
    ["principal.name == 'ann'", ''],
  ])('the hierarchy: %s', (when, expected) => {
    expect(
      kinds(withRules([{ access: { when } }]), withRules([{ access: { when } }], { roleHierarchy: { B: 'A' } })),
    ).toBe(expected);
  });

  const setting = (value, rule) =>
    withRules([rule], { filters: { f: { type: 'requestHeaders', set: { 'X-A': value } } } }, { filters: 'f' });
  test.each([
    [{ access: { when: "request.headers['x-a'] == '1'" } }, 'undecided changed'],
    [{ access: yes }, 'undecided changed'],
    [open({ test: yes }), 'undecided changed'],
    [{ access: { when: "request.method == 'GET'" } }, 'changed'],
  ])('a header that a filter sets: %j', (rule, expected) => {
    expect(kinds(setting('0', rule), setting('1', rule))).toBe(expected);
  });

  test('an invariant on a header is not proved by a rule that sees it set', () => {
    const access = { when: "request.headers['x-a'] == '1'" };
    expect(proofOf(withRules([{ access }]), { requires: access }).result).toBe('passed');
    expect(proofOf(setting('1', { access }), { requires: access }).result).toBe('undecided');
  });
});

describe('filters that can decide', () => {
  const policy = (filter, rules = [LOGIN], mechanisms = { sso: secretJwt }) =>
    withRules(rules, { mechanisms, ...(filter && { filters: { f: filter } }) }, filter ? { filters: 'f' } : {});
  const custom = (module, more) => ({ type: 'custom', module, ...more });
  const testsHeader = [open({ header: { 'X-Ok': '1' } }), LOGIN];
  const header = { sso: { type: 'header', from: { header: 'X-User' }, trustedSources: '10.0.0.1' } };

  test.each([
    [
      'another module before a rule that tests a header',
      policy(custom('a.js'), testsHeader),
      policy(custom('b.js'), testsHeader),
    ],
    [
      'another module after the rule',
      policy(custom('a.js', { phase: 'after' })),
      policy(custom('b.js', { phase: 'after' })),
    ],
    ['code that is dropped', policy(custom('a.js')), policy()],
    ['code that runs for fewer paths', policy(custom('a.js')), policy(custom('a.js', { except: '/a' }))],
    ['code that is put before the login', policy(), policy(custom('a.js'))],
    ['a credential that is set', policy(), policy({ type: 'requestHeaders', set: { Authorization: 'Bearer a' } })],
    [
      'a credential that is no longer removed',
      policy({ type: 'requestHeaders', remove: 'X_User' }, [LOGIN], header),
      policy(undefined, [LOGIN], header),
    ],
    ['a shared secret that is dropped', policy({ type: 'requireHeader', name: 'X-Key', oneOf: '${KEY}' }), policy()],
    [
      'a preferred type that is set',
      policy(undefined, [open({ accept: 'text/html' })]),
      policy({ type: 'requestHeaders', set: { Accept: 'text/html' } }, [open({ accept: 'text/html' })]),
    ],
  ])('%s', (_what, older, newer) => {
    expect(kinds(older, newer)).toContain('undecided');
  });

  test('removing a header removes its other spellings', () => {
    const rules = [shut({ header: { X_Op: true } }), open('/**')];
    expect(kinds(policy(undefined, rules), policy({ type: 'requestHeaders', remove: 'X-Op' }, rules))).toContain(
      'widened',
    );
  });

  test('a time-out, a new name and code added after the rule are no risk', () => {
    const renamed = withRules(testsHeader, { filters: { g: custom('a.js') } }, { filters: 'g' });
    expect(kinds(policy(custom('a.js'), testsHeader), renamed)).toBe('');
    expect(kinds(policy(custom('a.js'), testsHeader), policy(custom('a.js', { timeout: '1s' }), testsHeader))).toBe(
      'changed',
    );
    expect(kinds(policy(), policy(custom('a.js', { phase: 'after' })))).toBe('changed');
  });

  test('a module is compared by its content, wherever the policy lies', async () => {
    const yaml =
      'filters: { f: { type: custom, module: ./f.js } }\nchains: { filters: f, rules: { access: permitAll } }';
    const load = (code) => loadPolicy(join(folderWith({ 'p.yaml': yaml, 'f.js': code }), 'p.yaml'));
    const [older, same, other] = await Promise.all(
      ['export default () => false', 'export default () => false', 'export default () => true'].map(load),
    );
    expect([kinds(older, same), kinds(older, other)]).toEqual(['', 'undecided']);
  });
});

describe('sources of identity', () => {
  const policy = (users, form = {}, rules = [role('/**')], more = {}) =>
    withRules(rules, {
      directories: { d: { type: 'static', users }, ...more },
      mechanisms: { sso: { type: 'form', directories: ['d', ...Object.keys(more)], ...form } },
    });
  const both = { ann: user(['ADMIN', 'USER']), bob: user('USER') };

  test.each([
    [
      'a user is disabled',
      policy({ ...both, ann: user(['ADMIN', 'USER'], { disabled: true }) }),
      'narrowed',
      'undecided',
    ],
    ['a user is removed', policy({ bob: both.bob }), 'narrowed', 'undecided'],
    ['a role is taken', policy({ ...both, ann: user('USER') }), 'narrowed', 'undecided'],
    ['a password changes', policy({ ...both, bob: user('USER', { passwordHash: 'y' }) }), 'undecided', 'undecided'],
    ['the title changes', policy(both, { title: 'Shop' }), 'changed', 'changed'],
    ['the throttle changes', policy(both, { throttle: { window: '1m' } }), 'changed', 'changed'],
    [
      'defaults are written out',
      policy({ ...both, bob: user(['USER'], { disabled: false }) }, { rememberMe: false, throttle: {} }),
      '',
      '',
    ],
  ])('%s', (_what, newer, forward, back) => {
    expect([kinds(policy(both), newer), kinds(newer, policy(both))]).toEqual([forward, back]);
  });

  test('a narrowing shows the refusal', () => {
    expect(changesOf(policy(both), policy({ bob: both.bob }))).toMatchObject([
      { message: expect.stringContaining('users.ann'), before: { outcome: 'allow' }, after: { status: 401 } },
    ]);
  });

  test('a lost role can open a `not`', () => {
    const rules = [{ access: { not: { role: 'ADMIN' } } }];
    expect(kinds(policy(both, {}, rules), policy({ ...both, ann: user('USER') }, {}, rules))).toBe('undecided');
  });

  test('a removed user can uncover another of that name', () => {
    const later = { e: { type: 'static', users: { bob: user('ADMIN') } } };
    expect(kinds(policy(both, {}, undefined, later), policy({ ann: both.ann }, {}, undefined, later))).toBe(
      'undecided',
    );
    expect(kinds(policy(both, {}, undefined, later), policy(both))).toBe('undecided');
    expect(kinds(policy({}, {}, undefined, later), policy({}))).toBe('narrowed');
  });

  test('a mechanism is renamed while a key is removed', () => {
    const keyed = (name, keys) => ({
      mechanisms: { [name]: { type: 'apiKey', keys } },
      chains: { authenticate: name, rules: LOGIN },
    });
    expect(kinds(keyed('a', { x: { key: '1' }, y: { key: '2' } }), keyed('b', { x: { key: '1' } }))).toBe('narrowed');
  });

  test('a directory in the store is found by its name', () => {
    const stored = (name, realm) =>
      withRules([LOGIN], {
        directories: { [name]: { type: 'store', realm } },
        mechanisms: { sso: { type: 'basic', directories: name } },
      });
    expect([kinds(stored('a'), stored('b')), kinds(stored('a'), stored('b', 'a'))]).toEqual(['undecided', '']);
  });

  test('the order of two mechanisms matters only if one credential fits both', () => {
    const ordered = (other, authenticate) =>
      withRules([role('/**')], { mechanisms: { sso: secretJwt, other } }, { authenticate });
    const swapped = (other) => kinds(ordered(other, ['sso', 'other']), ordered(other, ['other', 'sso']));
    expect(swapped({ ...secretJwt, claims: { roles: 'groups' } })).toBe('undecided');
    expect(swapped({ ...secretJwt, issuer: 'other' })).toBe('changed');
    expect(swapped({ type: 'apiKey', keys: {} })).toBe('changed');
  });

  test('single sign-on may be renamed, and given a time-out', () => {
    const sso = (name, timeout) => ({
      mechanisms: { [name]: { type: 'oidc', issuer: 'https://id.example', clientId: 'a', clientSecret: 'b', timeout } },
      chains: { authenticate: name, rules: LOGIN },
    });
    expect(kinds(sso('a'), sso('b', '9s'))).toBe('changed');
  });
});

describe('lists', () => {
  const policy = (name, list) => withRules([shut({ list: name }), open('/**')], { lists: { [name]: list } });
  const file = { type: 'file', path: 'banned.txt' };

  test('are known by their source', () => {
    expect(kinds(policy('a', file), policy('b', { ...file, refresh: '1m' }))).toBe('');
    expect(kinds(policy('a', file), policy('a', { ...file, path: 'other.txt' }))).toBe('undecided');
    expect(kinds(policy('a', { type: 'store' }), policy('b', { type: 'store' }))).toBe('undecided');
  });

  test('a file that differs between two checkouts is undecided', async () => {
    const yaml = JSON.stringify({ lists: { a: file }, chains: { rules: [shut({ list: 'a' }), open('/**')] } });
    const load = (files) => loadOffline(join(folderWith({ 'p.yaml': yaml, ...files }), 'p.yaml'));
    const older = await load({ 'banned.txt': '/a' });
    expect(kinds(older, await load({ 'banned.txt': '/a' }))).toBe('');
    expect(kinds(older, await load({ 'banned.txt': '/b' }))).toBe('undecided');
    expect(kinds(older, await load({}))).toBe('');
  });
});

test('another port for the gateway matters where a rule tests it', () => {
  const policy = (listen, rules) => withRules(rules, { gateway: { listen } });
  expect(kinds(policy(80, [open({ port: 81 })]), policy(81, [open({ port: 81 })]))).toBe('undecided');
  expect(kinds(policy(80, [LOGIN]), policy(81, [LOGIN]))).toBe('changed');
});

test('a rule for X_Op elsewhere leaves a rule for X-Op as it was', () => {
  const rules = [shut({ path: '/a', header: { 'X-Op': 'purge' } }), open('/**')];
  const newer = withRules([shut({ path: '/b', header: { X_Op: 'purge' } }), ...rules]);
  expect(explainWith(newer, { method: 'GET', url: '/a', headers: { 'x-op': 'purge' } }).outcome).toBe('deny');
  expect(changesOf(withRules(rules), newer)).toMatchObject([{ kind: 'narrowed', example: { url: '/b' } }]);
});

test('hundreds of chains are decided', () => {
  const chain = (n, access) => ({
    match: n % 2 ? `/s${n}/**` : { host: `h${n}.example`, path: '/site/**' },
    authenticate: 'sso',
    rules: { access },
  });
  const policy = (edited) => ({
    mechanisms: { sso: secretJwt },
    chains: Array.from({ length: 400 }, (_, n) => chain(n, n === edited ? 'authenticated' : { role: 'A' })),
  });
  expect(changesOf(policy(), policy(301))).toMatchObject([{ kind: 'widened', example: { url: '/s301/a' } }]);
});

describe('a removal that can open something', () => {
  const service = (users, tokens, access) =>
    withRules([{ access }], {
      directories: { d: { type: 'static', users }, ...people },
      mechanisms: { sso: { type: 'tokens', directories: ['d', 'people'], ...tokens } },
    });
  const clients = { ops: { secretHash: 'x', grants: 'password', scopes: ['read', 'write'] } };
  const byName = { when: "principal.name == 'ops'" };
  const proxied = (users) =>
    withRules(
      [LOGIN],
      {
        directories: { d: { type: 'static', users } },
        mechanisms: Object.fromEntries(
          ['d', undefined].map((directories, n) => [
            `h${n}`,
            { type: 'header', from: { header: 'X-U' }, trustedSources: '::1', directories },
          ]),
        ),
      },
      { authenticate: ['h0', 'h1'] },
    );

  test.each([
    [
      "a user's last scope",
      ...[{ scopes: 'read' }, {}].map((more) => service({ ann: user([], more) }, { clients }, { scope: 'write' })),
    ],
    [
      'a client that hides a user',
      ...[{ clients }, {}].map((tokens) => service({ ops: user('ADMIN') }, tokens, { role: 'ADMIN' })),
    ],
    [
      'a client whose name is trusted',
      ...[{ clients }, {}].map((tokens) => service({}, { ...tokens, register: true }, byName)),
    ],
    [
      'a disabled user whose name is trusted',
      ...[{ ops: user([], { disabled: true }) }, {}].map((users) => service(users, { register: true }, byName)),
    ],
    ['a user whom the next mechanism accepts', proxied({ ann: user('BANNED') }), proxied({})],
  ])('%s', (_what, older, newer) => {
    expect(kinds(older, newer)).toBe('undecided');
  });

  test("a rule that alone guards a page's data routes", () => {
    const rules = [open('/_next/**'), { match: '/admin/**', ...LOGIN }, LOGIN];
    expect(changesOf(withRules(rules), withRules(rules.toSpliced(1, 1)))).toMatchObject([
      { kind: 'widened', example: { url: expect.stringContaining('/_next/image') }, before: { status: 401 } },
    ]);
  });
});

test('an htpasswd file is compared user by user', async () => {
  const load = (file, roles = { ann: 'ADMIN' }, users = {}) => {
    const directories = { d: { type: 'static', users }, h: { type: 'htpasswd', path: 'h', roles } };
    const policy = withRules([LOGIN], { directories, mechanisms: { sso: { type: 'basic', directories: ['d', 'h'] } } });
    return loadOffline(join(folderWith({ 'p.yaml': JSON.stringify(policy), ...(file && { h: file }) }), 'p.yaml'));
  };
  const both = await load('ann:1\nbob:2');
  expect([kinds(both, await load('# one\nann:1')), kinds(await load('ann:1'), both)]).toEqual([
    'narrowed',
    'undecided',
  ]);
  expect([kinds(both, await load('bob:2\nann:1', {})), kinds(await load(), both)]).toEqual(['narrowed', '']);
  expect(kinds(await load('ann:1\nbob:2', undefined, { ann: user([], { passwordHash: '${HASH}' }) }), both)).toBe(
    'undecided',
  );
});

test('a filter that sets a shared secret before it is checked is undecided', () => {
  const filters = {
    check: { type: 'requireHeader', name: 'X-Key', oneOf: '${KEY}' },
    add: { type: 'requestHeaders', set: { 'X-Key': '${KEY}' } },
  };
  const policy = (names) => withRules([open('/**')], { filters }, { filters: names });
  for (const older of [['check'], ['check', 'add']])
    expect(kinds(policy(older), policy(['add', 'check']))).toBe('undecided');
});

test('a new name does not hide the move of an endpoint', () => {
  const policy = (name, path) => ({
    directories: people,
    mechanisms: { [name]: { type: 'tokens', directories: 'people', path } },
    chains: { authenticate: name, rules: open('/**') },
  });
  expect(kinds(policy('auth', '/auth'), policy('api', '/oauth'))).toContain('widened');
});

test('an invariant spares a login only what it asks of the caller', () => {
  const policy = withRules([{ access: { ip: '10.0.0.0/8', role: 'A' } }], {
    directories: people,
    mechanisms: { sso: { type: 'form', directories: 'people' } },
  });
  expect(proofOf(policy, { requires: { role: 'A' } }).result).toBe('passed');
  expect(proofOf(policy, { requires: { ip: '10.0.0.0/8', role: 'A' } }).result).toBe('failed');
  expect(proofOf(policy, { match: { except: { ip: '10.0.0.0/8' } }, requires: 'denyAll' }).result).toBe('failed');
});

describe('beside an expression about the name', () => {
  const own = { match: '/u/{id}', access: { when: 'params.id == principal.name' } };
  const policy = ({
    roles = ['A', 'B'],
    authenticate = ['sso', 'keys'],
    rule = own,
    sso = {},
    directories = ['d', 'e', 'f'],
  } = {}) =>
    withRules(
      [rule, LOGIN],
      {
        directories: {
          d: { type: 'static', users: { ann: user(roles) } },
          e: { type: 'store' },
          f: { type: 'ldap', url: 'ldaps://a' },
        },
        mechanisms: { sso: { ...secretJwt, ...sso }, keys: { type: 'basic', directories } },
      },
      { authenticate },
    );

  test.each([
    [{ roles: 'A' }, 'narrowed'],
    [{ authenticate: 'sso' }, 'narrowed'],
    [{ directories: ['d', 'f'] }, 'narrowed'],
    [{ rule: { ...own, access: { when: '(params.id==principal.name)' } } }, ''],
    [{ sso: { from: 'bearer', claims: { name: 'sub' } } }, ''],
  ])('%j is quiet', (edit, expected) => {
    expect(kinds(policy(), policy(edit))).toBe(expected);
  });

  test.each([
    ["params.id == principal.name && request.method == 'GET'", 'passed'],
    ["params.id == principal.name || request.method == 'GET'", 'undecided'],
    ["(principal.anonymous ? 'a' : principal.name) == 'a'", 'undecided'],
    ['principal.anonymous == true', 'undecided'],
  ])('whether %s needs a login', (when, result) => {
    expect(proofOf(policy({ rule: { ...own, access: { when } } }), { requires: 'authenticated' }).result).toBe(result);
  });
});
