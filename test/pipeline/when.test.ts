import { createGate } from 'gatechain';
import { expect, test } from 'vitest';
import { check } from '../../src/analysis/check/check.js';
import { diff } from '../../src/analysis/diff/diff.js';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { admin, ann, withRules } from '../support/callers.js';
import { loadYaml } from '../support/files.js';
import { openGate } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { sign } from '../support/tokens.js';

const rich = bearer(await sign({ level: 3, org: { id: 'acme' }, constructor: 'x' }));

test.each([
  ['params.name == principal.name', 'GET /users/ann', [401, null, 403]],
  ['params.name == principal.name', 'GET /USERS/Ann', [403, 403, 403]],
  ["params.name == 'a b'", 'GET /users/a%20b', [null, null, null]],
  ["'ADMIN' in principal.roles || request.method == 'GET'", 'GET /users/a', [null, null, null]],
  ["'ADMIN' in principal.roles || request.method == 'GET'", 'PUT /users/a', [401, 403, null]],
  ["!('ADMIN' in principal.roles)", 'GET /users/a', [401, null, 403]],
  ["principal.anonymous || principal.name == 'root'", 'GET /users/a', [null, 403, null]],
  ['has(principal.claims.level) && principal.claims.level >= 3', 'GET /users/a', [401, null, 403]],
  ["principal.claims.org.id == 'acme'", 'GET /users/a', [401, null, 500]],
  ['!principal.?claims.?level.hasValue()', 'GET /users/a', [401, 403, null]],
  ['!has(principal.actor)', 'GET /users/a', [401, null, null]],
  ["principal.name == 'root' || params.name == 'a'", 'GET /users/a', [null, null, null]],
  ['principal.claims.sub', 'GET /users/a', [401, 403, 403]],
  ["request.query.as == 'ann'", 'GET /users/a?as=ann', [null, null, null]],
  ["request.query.as == 'ann'", 'GET /users/a?as=ann&as=bob', [401, 403, 403]],
  [
    "request.ip == '127.0.0.1' && request.path.matches('^/users/[a-z]$') && !request.secure",
    'GET /users/a',
    [null, null, null],
  ],
  // The library's own engine would not finish this.
  ["(params.name) // matches\n .matches('^(a+)+$')", `GET /users/${'a'.repeat(200)}!`, [401, 403, 403]],
])('%s, for %s', async (when, line, statuses) => {
  const { decide } = await openGate(withRules({ match: '/users/{name}', access: { when } }));
  expect(await Promise.all([{}, rich, admin].map(async (caller) => (await decide(line, caller)).status))).toEqual(
    statuses,
  );
});

test('an expression that fails denies, also beneath not and any, and the log quotes no data', async () => {
  const failing = { when: "principal.claims[request.headers['x-key']] == 1" };
  for (const access of [{ not: failing }, { any: [failing, 'permitAll'] }]) {
    const { decide, logs } = await openGate(withRules({ access }));
    expect((await decide('GET /', { ...ann, 'x-key': 'PRIVATE' })).code).toBe('internal');
    expect(JSON.stringify(logs)).not.toContain('PRIVATE');
  }
  const { decide } = await openGate(withRules({ access: { not: { when: "principal.name == 'bob'" } } }));
  expect([(await decide('GET /')).status, (await decide('GET /', ann)).status]).toEqual([401, null]);
});

test.each([
  ['principal.name ==', /not valid at character/],
  ["principal.nmae == 'a'", /No such key: nmae/],
  ["user.name == 'a'", /Unknown variable: user/],
  ['params.id == 1', /string == int/],
  ['principal.name', /gives a string/],
  ["params.di == 'a'", /params.di, which not every pattern/],
  ['body.a == 1', /`body` is not known here/],
  ['request.path.matches(params.id)', /computed value/],
  ["duration(params.id) > duration('1s')", /computed value/],
  ["request.path.matches('(?=a)')", /look-around/],
])('%s is refused at load, with its line', async (when, message) => {
  const loading = loadYaml(`chains:\n  rules:\n    - match: "/a/{id}"\n      access:\n        when: "${when}"`);
  await expect(loading).rejects.toMatchObject({
    findings: [{ source: expect.stringMatching(/:[45]$/), message: expect.stringMatching(message) }],
  });
});

test('explain evaluates an expression for the caller that it is given', async () => {
  const gate = await createGate(withRules({ access: { when: 'principal.claims.level > 2' } }));
  const outcome = (as) => gate.explain({ method: 'GET', url: '/' }, as).outcome;
  expect([outcome(), outcome({ claims: { level: 1 } }), outcome({ claims: { level: 3 } })]).toEqual([
    'challenge',
    'deny',
    'allow',
  ]);
});

test('the analysis takes an expression, a route and what a filter does to headers for unknowns', () => {
  const subject = (access, more) => compileOffline(withRules({ access }, {}, more));
  const kinds = (before, after) => [...new Set(diff(subject(before), subject(after)).map(({ kind }) => kind))];
  const [a, b] = [{ when: "principal.name == 'a'" }, { when: "principal.name == 'b'" }];
  expect([kinds(a, { all: [a] }), kinds('route', 'route')]).toEqual([[], []]);
  for (const [before, after] of [
    [a, b],
    ['denyAll', { when: 'false' }],
    [{ role: 'A' }, 'route'],
    ['route', 'permitAll'],
  ])
    expect(kinds(before, after)).toEqual(['undecided']);
  expect(prove(subject('route', { invariants: { requires: 'authenticated' } }))[0].result).toBe('undecided');

  const filters = { drop: { type: 'requestHeaders', remove: 'X-A' }, own: { type: 'custom', run: () => {} } };
  const rules = [{ match: { header: { 'X-A': true } }, access: 'authenticated' }, { access: 'permitAll' }];
  const codes = (names) =>
    check(compileOffline(withRules(rules, { filters: names }, { filters })), true).map(({ code }) => code);
  expect([codes(['drop']), codes(['drop', 'own'])]).toEqual([['unreachable-rule'], []]);
});
