import { hash } from '@node-rs/bcrypt';
import fc from 'fast-check';
import { KEY_CLASSES } from '../../src/analysis/keys/classes.js';
import { SECRET, secretJwt } from './tokens.js';

// Generated policies, and changes to any of their keys.

export const PASSWORDS = ['wonder-wonder', 'second-second'];
export const API_KEYS = ['first-key-first-key', 'other-key-other-key'];
export const OTHER_SECRET = `${SECRET}, too`;
const HASHES = await Promise.all(PASSWORDS.map((password) => hash(password, 4)));
const user = (roles, more) => ({ passwordHash: HASHES[0], roles, ...more });

const FILTER_CODE = [
  ({ setRequestHeader }) => setRequestHeader('x-op', '1'),
  ({ request }) => request.path !== '/a',
  () => {},
];
const LIST_CODE = [() => ['/a'], () => ['/b']];
const MATCHERS = [
  '/a',
  '/b',
  'POST /**',
  { header: { 'x-op': '1' } },
  { ip: '10.0.0.0/8' },
  { list: 'paths' },
  { test: ({ headers }) => headers['x-op'] === '1' },
];
const ACCESSES = [
  'permitAll',
  'authenticated',
  'fullyAuthenticated',
  'denyAll',
  'client',
  { role: 'ADMIN' },
  { role: 'USER' },
  { via: 'web' },
  { not: { role: 'BANNED' } },
  { when: "principal.via != 'keys'" },
  { when: "principal.name == 'ann'" },
  { when: "'ADMIN' in principal.roles" },
  { when: "'x-op' in request.headers" },
  ({ principal }) => principal.via === 'sso' || principal.roles.includes('ADMIN'),
];
const ROLES = ['ADMIN', 'USER', 'SUPPORT', 'BANNED', ['USER', 'ADMIN']];
const ACT_AS = { access: { role: 'SUPPORT' }, users: { not: { role: 'ADMIN' } } };

const rule = fc.record({ match: fc.constantFrom(...MATCHERS), access: fc.constantFrom(...ACCESSES) });
const rules = fc
  .tuple(fc.array(rule, { maxLength: 2 }), fc.constantFrom(...ACCESSES))
  .map(([first, access]) => [...first, { access }]);

export const policies = fc
  .record({
    rules,
    authenticate: fc.shuffledSubarray(['basic', 'keys', 'sso', 'twin', 'proxy'], { minLength: 2 }),
    filters: fc.shuffledSubarray(['code', 'strip'], { maxLength: 2 }),
    tokensFrom: fc.constantFrom('10.0.0.0/8', '0.0.0.0/0'),
  })
  .map(({ rules, authenticate, filters, tokensFrom }) => ({
    checks: {
      'unreachable-rule': 'off',
      'unreachable-chain': 'off',
      'unreachable-endpoint': 'off',
      'no-mechanism': 'off',
    },
    roleHierarchy: { ADMIN: 'USER' },
    trustedProxies: '192.0.2.9',
    session: { idle: '30m' },
    directories: {
      staff: {
        type: 'static',
        users: {
          ann: user('ADMIN'),
          bob: user(['USER', 'BANNED']),
          sue: user('SUPPORT'),
          dee: user('ADMIN', { disabled: true }),
        },
      },
      guests: { type: 'static', users: { bob: user('ADMIN'), eve: user('USER') } },
      people: { type: 'store' },
    },
    mechanisms: {
      web: { type: 'form', directories: ['staff', 'guests'], actAs: ACT_AS, title: 'Shop' },
      auth: {
        type: 'tokens',
        directories: ['staff', 'people'],
        register: { roles: 'USER' },
        clients: { job: { secretHash: HASHES[0], roles: 'USER' } },
      },
      basic: { type: 'basic', directories: 'staff', throttle: false },
      keys: { type: 'apiKey', keys: { robot: { key: API_KEYS[0], roles: 'USER' } } },
      sso: secretJwt,
      twin: { ...secretJwt, claims: { roles: 'groups' } },
      proxy: {
        type: 'header',
        from: { header: 'X-User' },
        trustedSources: '10.0.0.0/8',
        directories: ['staff', 'guests'],
      },
    },
    filters: {
      code: { type: 'custom', run: FILTER_CODE[0], only: '/b' },
      strip: { type: 'requestHeaders', remove: ['x-op', 'x-user'] },
    },
    lists: { paths: { type: 'custom', load: LIST_CODE[0] } },
    chains: [
      {
        name: 'tokens',
        match: { path: '/auth/**', ip: tokensFrom },
        authenticate: 'auth',
        rules: [{ access: 'denyAll' }],
      },
      { name: 'site', authenticate: ['web', 'auth', ...authenticate], filters, rules },
    ],
  }));

/** Values that a key may be given, by its name. Any other key gets one of `PLAIN`, and the result may be refused. */
const VALUES = {
  match: MATCHERS,
  only: MATCHERS,
  except: MATCHERS,
  within: MATCHERS,
  ignore: MATCHERS,
  access: ACCESSES,
  users: ACCESSES,
  roles: [...ROLES, 'groups'],
  role: ROLES,
  ADMIN: ROLES,
  roleHierarchy: [{ USER: 'SUPPORT' }, { USER: 'ADMIN' }, { SUPPORT: 'BANNED' }],
  passwordHash: HASHES,
  secretHash: HASHES,
  key: API_KEYS,
  secret: [OTHER_SECRET],
  issuer: ['other'],
  audience: ['other', ['shop', 'other']],
  clockTolerance: ['1h'],
  kind: ['client', 'user'],
  ip: ['0.0.0.0/0', '10.0.0.0/9'],
  trustedSources: ['0.0.0.0/0'],
  trustedProxies: ['0.0.0.0/0'],
  directories: ['staff', 'guests', ['guests', 'staff']],
  from: [{ header: 'X-User' }, { header: 'X-API-Key' }, 'bearer'],
  run: FILTER_CODE,
  load: LIST_CODE,
  phase: ['after'],
  set: [{ 'x-op': '1' }, { 'x-api-key': API_KEYS[0] }],
  remove: ['x-op', 'x-api-key'],
  credentials: ['skip', 'strict'],
  actAs: [ACT_AS],
  path: ['/id'],
  loginPath: ['/signin'],
  logoutPath: ['/b'],
};
const PLAIN = [true, false, '1h', 'text', 9];

/** Every mapping and list of a policy, with its path, and for a mapping its name in `KEY_CLASSES`. */
function* containers(value, path = [], mapping = 'policy') {
  if (typeof value !== 'object') return;
  const own =
    typeof value.type === 'string' ? `${mapping.replace(/^policy\.(\w+)\.\*$/, '$1')}.${value.type}` : mapping;
  yield { path, value, mapping: own };
  for (const [key, inner] of Object.entries(value)) {
    const step = Array.isArray(value) ? own : `${own}.${KEY_CLASSES.has(own) ? key : '*'}`;
    if (key !== 'checks')
      yield* containers(inner, [...path, key], { 'policy.chains': 'chain', 'chain.rules': 'rule' }[step] ?? step);
  }
}

function copy(value, rename = (text) => text) {
  if (typeof value === 'string') return rename(value);
  if (typeof value !== 'object') return value;
  if (Array.isArray(value)) return value.map((item) => copy(item, rename));
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [rename(key), key === 'type' ? inner : copy(inner, rename)]),
  );
}

/** Every single change: a key or an entry is dropped, two entries swap, a key of the schema gets a value, or a part is renamed. */
export function mutationsOf(policy) {
  const mutations = [];
  for (const { path, value, mapping } of containers(policy)) {
    const add = (what, change) =>
      mutations.push({
        what: `${path.join('.')}: ${what}`,
        apply() {
          const changed = copy(policy);
          change(path.reduce((outer, key) => outer[key], changed));
          return changed;
        },
      });
    if (Array.isArray(value)) {
      value.forEach((_item, at) => {
        add(`drop ${at}`, (list) => list.splice(at, 1));
        if (at > 0) add(`move ${at} up`, (list) => list.splice(at - 1, 2, list[at], list[at - 1]));
      });
      continue;
    }
    for (const key of Object.keys(value).filter((name) => name !== 'checks'))
      add(`drop ${key}`, (own) => delete own[key]);
    for (const key of new Set([...Object.keys(value), ...(KEY_CLASSES.get(mapping)?.keys() ?? [])])) {
      for (const [index, next] of (VALUES[key] ?? PLAIN).entries())
        add(`${key} = value ${index}`, (own) => Object.assign(own, { [key]: next }));
    }
  }
  for (const name of ['web', 'auth', 'sso', 'robot', 'staff', 'people', 'code', 'strip'])
    mutations.push({
      what: `rename ${name}`,
      apply: () => copy(policy, (text) => (text === name ? `${name}2` : text)),
    });
  const { keys, ...others } = policy.mechanisms;
  const chains = copy(policy.chains, (text) => (text === 'keys' ? 'keys2' : text));
  mutations.push({ what: 'rename keys', apply: () => ({ ...policy, mechanisms: { ...others, keys2: keys }, chains }) });
  return mutations;
}
