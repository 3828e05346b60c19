import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { PathIndex } from '../../src/match/path-index.js';
import { PathPattern } from '../../src/match/path-pattern.js';
import { explain as dryRun } from '../../src/pipeline/explain.js';
import { compilePlan } from '../../src/pipeline/plan.js';

// The model shares no code with the product: it writes each pattern as a native regex, and tries the rules in order.
const PIECES = {
  a: 'a',
  b: 'b',
  A: 'A',
  é: 'é',
  '-': '-',
  '?': '[^/]',
  '*': '[^/]*',
  '{x}': '[^/]+',
  '{n:[ab]+}': '[ab]+',
  '{u:A|bb}': '(?:A|bb)',
};

const pieces = fc
  .array(fc.constantFrom(...Object.keys(PIECES)), { minLength: 1, maxLength: 3 })
  .filter((list) => !/^(\*\*|\{[^}]*\}\?)$/.test(list.join('')));
const segment = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom(['a'], ['b'], ['A'], ['*'], ['{x}']) },
  { weight: 2, arbitrary: pieces },
  { weight: 2, arbitrary: fc.constantFrom('**', '{*rest}') },
);
const entry = fc.record({
  segments: fc.array(segment, { maxLength: 4 }),
  slash: fc.constantFrom(false, false, false, true),
  methods: fc.subarray(['GET', 'POST', 'HEAD'], { maxLength: 2 }),
});
const table = fc.array(fc.record({ entries: fc.array(entry, { minLength: 1, maxLength: 2 }), open: fc.boolean() }), {
  minLength: 1,
  maxLength: 8,
});
const request = fc.record({
  method: fc.constantFrom('GET', 'POST', 'HEAD', 'PUT'),
  path: fc
    .tuple(
      fc.array(fc.constantFrom('a', 'a', 'b', 'b', 'A', 'ab', 'bb', 'a-b', 'é', 'É', 'aA', '😀'), { maxLength: 4 }),
      fc.constantFrom('', '', '/'),
    )
    .map(([segments, end]) => `/${segments.join('/')}${segments.length > 0 ? end : ''}`),
});

function text({ segments, slash, methods }) {
  const path =
    segments.map((part) => `/${[part].flat().join('')}`).join('') + (slash || segments.length === 0 ? '/' : '');
  return `${methods.join(',')} ${path}`.trim();
}

function naiveRule(rules, { method, path }, fold, drop) {
  const subject = drop && path !== '/' ? path.replace(/\/$/, '') : path;
  const takes = ({ segments, slash, methods }) => {
    const body = segments
      .map((part) => (Array.isArray(part) ? `/${part.map((piece) => PIECES[piece]).join('')}` : '(?:/[^/]*)*'))
      .join('');
    const end = segments.length === 0 || (slash && !drop) ? '/' : '';
    const methodFits =
      methods.length === 0 || methods.includes(method) || (method === 'HEAD' && methods.includes('GET'));
    return methodFits && new RegExp(`^${body}${end}$`, fold ? 'iu' : 'u').test(subject);
  };
  const index = rules.findIndex(({ entries }) => entries.some(takes));
  return index < 0 ? null : index;
}

function createExplainer(policy) {
  const { plan } = compileOffline(policy);
  return (request) => dryRun(plan, request);
}

function explainerFor(rules, paths) {
  const explain = createExplainer({
    paths,
    chains: {
      rules: rules.map(({ entries, open }) => ({ match: entries.map(text), access: open ? 'permitAll' : 'denyAll' })),
    },
  });
  return ({ method, path }) => explain({ method, url: encodeURI(path) });
}

const requests = fc.array(request, { minLength: 20, maxLength: 20 });
const settings = { seed: 20261221, numRuns: 400 };

describe('the compiled lookup agrees with a naive first-match loop', () => {
  test.each([
    [false, false],
    [true, false],
    [false, true],
    [true, true],
  ])('with case folded: %s, and the trailing slash dropped: %s', (fold, drop) => {
    const paths = { case: fold ? 'insensitive' : 'sensitive', trailingSlash: drop ? 'ignored' : 'significant' };
    let matched = 0;
    fc.assert(
      fc.property(table, requests, (rules, list) => {
        const explain = explainerFor(rules, paths);
        for (const one of list) {
          const expected = naiveRule(rules, one, fold, drop);
          if (expected) matched++;
          expect(explain(one).rule).toBe(expected);
        }
      }),
      settings,
    );
    expect(matched).toBeGreaterThan(500);
  });

  test('by default, a request passes exactly when it passes under all four readings', () => {
    fc.assert(
      fc.property(table, requests, (rules, list) => {
        const explain = explainerFor(rules, undefined);
        for (const one of list) {
          const found = [
            [false, false],
            [true, false],
            [false, true],
            [true, true],
          ].map(([fold, drop]) => naiveRule(rules, one, fold, drop));
          const refusing = found.includes(null) ? null : found.find((index) => !rules[index].open);
          expect(explain(one)).toMatchObject(
            refusing === undefined ? { outcome: 'allow', rule: found[0] } : { outcome: 'deny', rule: refusing },
          );
        }
      }),
      settings,
    );
  });
});

test('the index offers only the patterns that fit, however many there are', () => {
  const index = new PathIndex();
  const shapes = [(n) => `/api/r${n}/{id}`, (n) => `/**/*.x${n}`, (n) => `/shop/item${n}-*`];
  for (let id = 0; id < 9000; id++) index.add(new PathPattern(shapes[id % 3](id)).steps, id);
  expect(index.candidates('/api/r8997/1')).toEqual([8997]);
  expect(index.candidates('/shop/item5-a.x4')).toEqual([4, 5]);
  expect(index.candidates('/nothing')).toEqual([]);
});

test('patterns that would make a backtracking matcher hang are answered', () => {
  const match = [`${'/**/a'.repeat(30)}/b`, `/${'*A'.repeat(30)}b`, '/{x:(a+)+b}', { regex: '/(a+)+b' }];
  const explain = createExplainer({ chains: { rules: { match, access: 'permitAll' } } });
  for (const url of ['/a'.repeat(4000), `/${'a'.repeat(8000)}`, `/${'A'.repeat(8000)}`]) {
    expect(explain({ method: 'GET', url }).code).toBe('no_rule');
  }
});

test('only a policy that can tell case or a slash apart pays for those readings', () => {
  const parts = { mechanisms: new Map(), filters: new Map() };
  const sensitivityOf = (match) =>
    compilePlan({ chains: { rules: { match, access: 'permitAll' } } }, parts).firewall.sensitivity;
  expect(sensitivityOf(['/a/{Id}', '/'])).toMatchObject({ case: false, slash: false });
  expect(sensitivityOf({ except: '/Docs/' })).toMatchObject({ case: true, slash: true });
});
