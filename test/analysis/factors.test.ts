import fc from 'fast-check';
import { expect, test } from 'vitest';
import { prove } from '../../src/analysis/prove.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { changesOf, explainWith, findingsOf } from '../support/analysis.js';
import { clock } from '../support/clock.js';
import { withFactors } from '../support/factors.js';
import { folderWith } from '../support/files.js';
import { runCli } from '../support/processes.js';

const base = withFactors();
const mechanisms = { ...base.mechanisms, api: { type: 'basic', directories: 'staff' } };
const withChains = (...chains) => ({ ...base, mechanisms, chains });
const only = (access) => withChains({ authenticate: ['web', 'api'], rules: [{ access }] });
const REQUEST = { method: 'GET', url: '/a' };

test.each([
  ['an earlier rule', { match: '/admin/export', access: { role: 'ADMIN' } }, { via: 'web', roles: ['ADMIN'] }],
  ['a mechanism', { match: '/admin/**', access: { any: [{ factors: 2 }, { via: 'api' }] } }, { via: 'api' }],
  [
    'a recent login',
    { match: '/admin/**', access: { any: [{ factors: 2 }, { loggedInWithin: '5m' }] } },
    { via: 'web', loggedInAgo: '0s' },
  ],
])('an invariant with two factors catches a back door through %s', (_what, backDoor, as) => {
  const resultOf = (...rules) => {
    const chain = { authenticate: ['web', 'api'], rules: [...rules, ...base.chains.rules] };
    return prove(
      compileOffline({ ...withChains(chain), invariants: { match: '/admin/**', requires: { factors: 2 } } }),
    )[0];
  };
  expect(resultOf().result).toBe('passed');
  const { result, example } = resultOf(backDoor);
  expect([result, example.as]).toEqual(['failed', as]);
});

test('a rule that no mechanism of its chain can satisfy stops the start', () => {
  const findings = findingsOf(withChains({ authenticate: 'api', rules: [{ access: { factors: 2 } }] }));
  expect(findings).toContainEqual(
    expect.objectContaining({ code: 'no-mechanism', fix: expect.stringContaining('secondFactors') }),
  );
});

test('diff compares durations by their length', () => {
  const summary = (older, newer) =>
    changesOf(only({ loggedInWithin: older }), only({ loggedInWithin: newer })).map(({ kind, example }) => [
      kind,
      example.as.loggedInAgo,
    ]);
  expect([summary('15m', '900s'), summary('15m', '20m'), summary('1h', '15m')]).toEqual([
    [],
    [['widened', '19m']],
    [['narrowed', '30m']],
  ]);
});

const { access } = fc.letrec((tie) => ({
  access: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(
      { factors: 2 },
      { factors: 1 },
      { loggedInWithin: '5m' },
      { loggedInWithin: '1h' },
      { role: 'R' },
      { via: 'api' },
      'fullyAuthenticated',
    ),
    fc.record({ not: tie('access') }),
    fc.record({ any: fc.tuple(tie('access'), tie('access')) }),
    fc.record({ all: fc.tuple(tie('access'), tie('access')) }),
  ),
}));
const CALLERS = Object.entries({
  via: ['web', 'api'],
  factors: [1, 2],
  loggedInAgo: [undefined, '1m', '10m', '2h'],
  roles: [[], ['R']],
  remembered: [false, true],
}).reduce(
  (callers, [key, values]) => callers.flatMap((caller) => values.map((value) => ({ ...caller, [key]: value }))),
  [{}],
);

test('diff finds access widened exactly when the gate admits another caller', () => {
  clock();
  const admitted = (policy) =>
    [undefined, ...CALLERS].map((as) => explainWith(policy, REQUEST, as).outcome === 'allow');
  let widened = 0;
  fc.assert(
    fc.property(access, access, (one, other) => {
      const [before, after] = [admitted(only(one)), admitted(only(other))];
      const isWider = after.some((admits, index) => admits && !before[index]);
      widened += Number(isWider);
      expect(changesOf(only(one), only(other)).some(({ kind }) => kind === 'widened')).toBe(isWider);
    }),
    { seed: 20261224, numRuns: 40 },
  );
  expect(widened).toBeGreaterThan(10);
});

test('a caller who names no mechanism comes through the first that can prove their login', () => {
  const policy = withChains({
    authenticate: ['api', 'web'],
    rules: [{ access: { factors: 2, loggedInWithin: '5m' } }],
  });
  const as = { factors: 2, loggedInAgo: '1m' };
  const tests = [
    { request: 'GET /a', as, expect: 'allow' },
    { request: 'GET /a', as: { ...as, via: 'api' }, expect: 'challenge' },
  ];
  expect(prove(compileOffline({ ...policy, tests })).map(({ result }) => result)).toEqual(['passed', 'passed']);
});

test('explain, tests, audit and map know both keys', async () => {
  const tests = [
    { request: 'GET /both', as: { factors: 2, loggedInAgo: '5m' }, expect: 'allow' },
    {
      request: 'GET /both',
      as: { factors: 2, loggedInAgo: '16m' },
      expect: { code: 'insufficient_user_authentication' },
    },
  ];
  const openapi = { openapi: '3.1.0', paths: { '/both': { get: {} } } };
  const cwd = folderWith({ 'gatechain.yaml': JSON.stringify({ ...base, tests }), 'api.json': JSON.stringify(openapi) });
  const run = (line) => runCli(line.split(' '), { cwd });
  const [admitted, refused, tested, audited, mapped] = await Promise.all(
    [
      'explain GET /both --factors 2 --logged-in-ago 5m',
      'explain GET /both --user ann',
      'test',
      'audit --openapi api.json',
      'map',
    ].map(run),
  );
  expect(admitted.stdout).toContain('allow:');
  expect(refused.stdout).toMatch(
    /challenge 401 insufficient_user_authentication.*one factor at a time that is not known/,
  );
  expect(tested).toMatchObject({ code: 0 });
  for (const { stdout } of [audited, mapped]) expect(stdout).toContain('two factors and a login within 15m');
});
