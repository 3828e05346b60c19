import { join } from 'node:path';
import { expect, test } from 'vitest';
import { audit } from '../../src/analysis/audit/audit.js';
import { readOperations } from '../../src/analysis/audit/openapi.js';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { LOGIN, open, role, shut, withRules } from '../support/analysis.js';
import { folderWith } from '../support/files.js';

const securitySchemes = { oauth: { type: 'oauth2' }, password: { type: 'http', scheme: 'Basic' } };

function audited(rules, document) {
  const folder = folderWith({
    'api.json': JSON.stringify({ openapi: '3.0.3', components: { securitySchemes }, ...document }),
  });
  return audit(compileOffline(withRules(rules)), readOperations(join(folder, 'api.json'))).map(
    ({ method, host, path, waysIn, reach, contradictions }) =>
      `${method} ${host ?? ''}${path}: ${[reach, ...waysIn.map(({ rule }) => rule), ...contradictions.map(({ code }) => code)].join(' ')}`,
  );
}

test('servers give base paths, at every level and for each value of a variable', () => {
  const servers = [
    { url: 'https://a.example:8443/{v}/', variables: { v: { default: 'v1', enum: ['v1', 'v2'] } } },
    { url: '/v1' },
  ];
  const paths = { '/a': { get: {}, put: { servers: [{ url: 'edit' }] } }, '/b': { $ref: '#/x-item' } };
  expect(
    audited([open('/v1/**'), role('/edit/**')], {
      servers,
      paths,
      'x-item': { servers: [{ url: '//b.example' }], post: {} },
    }),
  ).toEqual(['GET /v1/a: anyone 0', 'GET /v2/a: nobody', 'PUT /edit/a: some 1', 'POST /b: nobody']);
  const twoHosts = [{ url: 'https://a.example' }, { url: 'https://b.example' }];
  expect(audited([open({ host: 'a.example' })], { servers: twoHosts, paths: { '/': { get: {} } } })).toEqual([
    'GET a.example/: anyone 0',
    'GET b.example/: nobody',
  ]);
});

test('a template is judged on all its paths, less those of a more concrete operation', () => {
  const paths = {
    '/users/{id}': { get: {} },
    '/users/me': { get: {} },
    '/files/{name}.{type}': { get: {} },
    '/f': { get: {} },
  };
  expect(
    audited([open('/users/me'), role('/users/*'), open('/files/*.png'), { match: '/f', access: () => true }, LOGIN], {
      paths,
    }),
  ).toEqual([
    'GET /users/{id}: some 1',
    'GET /users/me: anyone 0',
    'GET /files/{name}.{type}: some 2 4',
    'GET /f: depends 3',
  ]);
});

test('declared security that the policy contradicts is named', () => {
  const get = (security) => ({ get: { security } });
  const paths = {
    '/public': get([{}, { oauth: [] }]),
    '/open': get([{ oauth: [] }]),
    '/scoped': get([{ oauth: ['read'] }]),
    '/lax': get([{ oauth: ['read'] }]),
    '/basic': get([{ password: [] }]),
  };
  expect(audited([open('/open'), { match: '/scoped', access: { scope: 'read' } }, LOGIN], { paths })).toEqual([
    'GET /public: some 2 closed',
    'GET /open: anyone 0 open',
    'GET /scoped: some 1',
    'GET /lax: some 2 scope-not-required',
    'GET /basic: some 2 scheme-not-accepted',
  ]);
});

test.each([
  ['holds through the hierarchy', [role('/admin/**', 'ROOT')], { roleHierarchy: { ROOT: 'ADMIN' } }, 'passed'],
  ['holds whatever a function says', [{ access: { role: 'ADMIN', all: () => true } }], {}, 'passed'],
  [
    'is broken by another spelling',
    [open('/ADMIN/**'), shut('/**')],
    { paths: { trailingSlash: 'ignored' } },
    'failed',
  ],
  ['is broken by ignore', [role('/admin/**')], { ignore: '/**/*.css' }, 'failed'],
  ['is broken by a method', [role('GET,POST /admin/**'), LOGIN], {}, 'failed'],
  ['rests on a function', [{ access: () => true }], {}, 'undecided'],
])('the invariant %s', (_how, rules, more, result) => {
  const invariants = { match: '/admin/**', requires: { role: 'ADMIN' } };
  expect(prove(compileOffline(withRules(rules, { ...more, invariants })))).toMatchObject([{ result }]);
});

test('a test that fails says what happened instead, and why', () => {
  const tests = {
    request: 'put /a',
    headers: { 'X-A': '1' },
    as: { name: 'bob' },
    expect: { outcome: 'allow', rule: 0 },
  };
  expect(prove(compileOffline(withRules([role({ header: { 'X-A': '1' } })], { tests })))).toMatchObject([
    {
      result: 'failed',
      message: expect.stringMatching(
        /^Expected outcome allow, but it is deny\.\nrule 0 of chain main: needs role ADMIN/,
      ),
    },
  ]);
});

test('an invariant that no request matches fails', () => {
  const invariants = { match: { regex: 'admin/.*' }, requires: 'denyAll' };
  expect(prove(compileOffline(withRules([open('/**')], { invariants })))).toMatchObject([
    { result: 'failed', example: null },
  ]);
});
