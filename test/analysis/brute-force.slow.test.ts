import fc from 'fast-check';
import { expect, test } from 'vitest';
import { modesOf, Paths } from '../../src/analysis/model/paths.js';
import { prove } from '../../src/analysis/prove.js';
import { Logic } from '../../src/analysis/solver/logic.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { PathPattern, PathRegex } from '../../src/match/path-pattern.js';
import { Exchange } from '../../src/pipeline/exchange.js';
import { explain } from '../../src/pipeline/explain.js';
import { decide } from '../../src/pipeline/order.js';
import { changesOf, findingsOf } from '../support/analysis.js';
import { secretJwt } from '../support/tokens.js';

const SEED = 20261221;

// Patterns have at most two segments over a, b and A, so paths of three over those and one more letter show every difference.
const pattern = fc
  .tuple(
    fc.array(fc.constantFrom('a', 'a', 'b', 'A', '*', '{x}', '**'), { maxLength: 2 }),
    fc.constantFrom('', '', '', '', '/'),
  )
  .map(([segments, end]) => `/${segments.join('/')}${segments.length > 0 ? end : ''}`)
  .filter((text) => !/\*\*\/(a|b|A)/.test(text) || text.length < 7);
const simple = fc.tuple(fc.constantFrom('', '', '', 'GET ', 'GET,POST '), pattern).map((parts) => parts.join(''));
const matcher = fc.oneof(
  { weight: 6, arbitrary: simple },
  fc.array(simple, { minLength: 2, maxLength: 2 }),
  fc.record({ path: pattern, except: simple }),
  fc.record({ path: pattern, header: fc.constantFrom({ 'X-V': true }, { 'X-V': false }, { 'X-V': '1' }) }),
);
const access = fc.constantFrom(
  'permitAll',
  'permitAll',
  'denyAll',
  'authenticated',
  'anonymousOnly',
  { role: 'R' },
  { not: { role: 'R' } },
);
const rule = fc.record({ match: matcher, access });
const chain = fc.record(
  { match: matcher, rules: fc.array(rule, { minLength: 1, maxLength: 4 }) },
  { requiredKeys: ['rules'] },
);
const policy = fc
  .record({
    chains: fc.array(chain, { minLength: 1, maxLength: 2 }),
    ignore: fc.oneof({ weight: 3, arbitrary: fc.constant([]) }, simple),
    paths: fc.constantFrom(
      {},
      {},
      { case: 'sensitive', trailingSlash: 'significant' },
      { case: 'insensitive' },
      { trailingSlash: 'ignored' },
    ),
  })
  .map(({ chains, ...rest }) => ({
    ...rest,
    mechanisms: { sso: secretJwt },
    chains: chains.map((one, index) => ({ ...one, name: `c${index}`, authenticate: 'sso' })),
  }));

function pathsOver(letters, depth) {
  if (depth === 0) return [''];
  return ['', ...letters.flatMap((letter) => pathsOver(letters, depth - 1).map((rest) => `/${letter}${rest}`))];
}

const PATHS = pathsOver(['a', 'b', 'A', 'B', 'c'], 3).flatMap((path) => (path === '' ? ['/'] : [path, `${path}/`]));
const CALLERS = [undefined, {}, { roles: ['R'] }];

function requestsFor(...policies) {
  const text = JSON.stringify(policies);
  const headers = text.includes('X-V') ? [{}, { 'x-v': '1' }, { 'x-v': '2' }] : [{}];
  const methods = ['PUT', ...['GET', 'POST'].filter((method) => text.includes(method))];
  return PATHS.flatMap((url) => methods.flatMap((method) => headers.map((sent) => ({ method, url, headers: sent }))));
}

const passes = ({ outcome }) => outcome === 'allow' || outcome === 'ignore';

test('a rule is called unreachable exactly when no request reaches it', () => {
  let dead = 0;
  fc.assert(
    fc.property(policy, (generated) => {
      const { plan } = compileOffline(generated);
      const reached = new Set();
      for (const request of requestsFor(generated)) {
        const exchange = new Exchange(plan, request);
        void decide(exchange);
        for (const reading of exchange.chain ? exchange.request.readings : []) {
          reached.add(`${exchange.chain.name} ${exchange.chain.rules.find(exchange.request, reading)?.value.index}`);
        }
      }
      const findings = findingsOf(generated);
      expect(findings.filter(({ code }) => code === 'undecided')).toEqual([]);
      for (const { name, rules } of generated.chains) {
        rules.forEach((_rule, index) => {
          const isReported = findings.some(
            ({ code, chain: where, rule: at }) =>
              where === name && (code === 'unreachable-chain' || (code === 'unreachable-rule' && at === index)),
          );
          if (isReported) dead++;
          expect(isReported, `${name} ${index}`).toBe(!reached.has(`${name} ${index}`));
        });
      }
    }),
    { seed: SEED, numRuns: 300 },
  );
  expect(dead).toBeGreaterThan(100);
});

/** Small edits, many of which change nothing. */
const EDITS = [
  (chain, at) => chain.rules.splice(at % chain.rules.length, 1),
  (chain, at, extra) => chain.rules.splice(at, 0, extra),
  (chain, at, extra) => Object.assign(chain.rules[at % chain.rules.length], { access: extra.access }),
  (chain) => chain.rules.reverse(),
  (chain, _at, extra) => Object.assign(chain, { match: extra.match }),
  (_chain, _at, extra, whole) => Object.assign(whole, { ignore: extra.match }),
  (_chain, at, _extra, whole) => Object.assign(whole, { paths: at % 2 ? {} : { case: 'sensitive' } }),
];

test('diff finds a widening, a narrowing or a change exactly when some outcome shows one', () => {
  const seen = { empty: 0, widened: 0, narrowed: 0, changed: 0 };
  fc.assert(
    fc.property(policy, fc.constantFrom(...EDITS), fc.nat(3), rule, (older, edit, at, extra) => {
      const newer = structuredClone(older);
      edit(newer.chains[at % newer.chains.length], at, extra, newer);
      const [before, after] = [compileOffline(older).plan, compileOffline(newer).plan];
      const kindOf = (request, as) => {
        const [was, is] = [explain(before, request, as), explain(after, request, as)];
        if (passes(was) !== passes(is)) return passes(is) ? 'widened' : 'narrowed';
        return passes(is) && was.outcome !== is.outcome ? 'changed' : undefined;
      };
      const expected = new Set(
        requestsFor(older, newer).flatMap((request) => CALLERS.flatMap((as) => kindOf(request, as) ?? [])),
      );
      const changes = changesOf(older, newer);
      expect(new Set(changes.map(({ kind }) => kind))).toEqual(expected);
      for (const { kind, example } of changes) expect(kindOf(example, example.as)).toBe(kind);
      for (const kind of expected.size > 0 ? expected : ['empty']) seen[kind]++;
    }),
    { seed: SEED, numRuns: 100 },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(1);
});

test('an invariant is proved exactly when no request breaks it', () => {
  const results = new Set();
  fc.assert(
    fc.property(policy, simple, (generated, match) => {
      const subject = compileOffline({ ...generated, invariants: { match, requires: { role: 'R' } } });
      // A filter runs when any reading matches, which is also how an invariant takes requests.
      const probe = compileOffline({
        paths: generated.paths,
        filters: { f: { type: 'log', only: match } },
        chains: { filters: 'f', rules: [] },
      }).plan;
      const isBroken = requestsFor(generated, match).some(
        (request) =>
          explain(probe, request).filters.length > 0 &&
          [undefined, {}].some((as) => passes(explain(subject.plan, request, as))),
      );
      const [{ result }] = prove(subject);
      results.add(result);
      expect(result).toBe(isBroken ? 'failed' : 'passed');
    }),
    { seed: SEED, numRuns: 100 },
  );
  expect(results.size).toBe(2);
});

test('the automaton of a regex or a pattern accepts what the gate matches, in every mode', () => {
  const atom = fc.constantFrom(
    'a',
    'K',
    'é',
    's',
    '/',
    '.',
    '[^/]',
    '[a-k]',
    '[^a]',
    '\\d',
    '\\w',
    '\\b',
    '\\B',
    '^',
    '$',
    '\\pL',
    '(?i:b)',
    '-',
  );
  const { regex } = fc.letrec((tie) => ({
    regex: fc.oneof(
      { maxDepth: 3 },
      atom,
      fc.array(tie('regex'), { minLength: 2, maxLength: 3 }).map((parts) => parts.join('')),
      fc.tuple(tie('regex'), tie('regex')).map(([a, b]) => `(${a}|${b})`),
      fc
        .tuple(tie('regex'), fc.constantFrom('*', '+', '?', '{1,2}', '*?'))
        .map(([inner, repeat]) => `(?:${inner})${repeat}`),
    ),
  }));
  const path = fc
    .array(fc.constantFrom(...'aabkK\u212aéÉsſıİi1-//'), { maxLength: 4 })
    .map((letters) => `/${letters.join('')}`);
  let accepted = 0;
  fc.assert(
    fc.property(regex, pattern, fc.array(path, { minLength: 30, maxLength: 30 }), (source, glob, texts) => {
      const paths = new Paths(new Logic(), new Set());
      const constrained = new PathPattern(`/**/{x:${source.replace(/(?<!\^)\//g, 'b')}}`);
      for (const mode of modesOf({})) {
        const formulas = [
          paths.regex(new PathRegex(`/${source}`), mode),
          paths.pattern(constrained, mode),
          paths.pattern(new PathPattern(glob), mode),
        ];
        for (const { atom: one } of formulas.filter((formula) => formula.atom)) {
          for (const text of texts) {
            if (one.holds(text)) accepted++;
            expect(one.automaton().accepts(text), `${text} in mode ${mode.index}`).toBe(one.holds(text));
          }
        }
      }
    }),
    { seed: SEED, numRuns: 300 },
  );
  expect(accepted).toBeGreaterThan(5000);
});
