import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findingsOf, LOGIN, open, role, withRules } from '../support/analysis.js';
import { secretJwt } from '../support/tokens.js';

const SEED = 20261224;
const fixesOf = (policy) => findingsOf(policy).flatMap(({ code, fix }) => (/^unreachable/.test(code) ? [fix] : []));
const withChains = (chains) => ({
  mechanisms: { sso: secretJwt },
  chains: chains.map((chain, index) => ({ name: `c${index}`, authenticate: 'sso', ...chain })),
});

test.each([
  ['a narrow rule moves up', [open('/**'), role('/a/**')], 'Move it above chains[0].rules[0].'],
  [
    'a closing catch-all stays',
    [open('/a'), open('/**'), LOGIN],
    'Narrow or remove chains[0].rules[1], or remove this rule. Moving it up would hide chains[0].rules[1].',
  ],
  [
    'a rule moves no higher than a narrower one',
    [open('/a/b'), open('/**'), role('/a/**')],
    'Move it above chains[0].rules[1]. Any higher, it would hide chains[0].rules[0].',
  ],
  [
    'a pattern moves without the rest of its rule',
    [open('/a/*'), role(['/a/b', '/**'])],
    'Give it a rule of its own above chains[0].rules[0].',
  ],
])('%s', (_what, rules, fix) => {
  expect(fixesOf(withRules(rules))).toEqual([fix]);
});

test('a chain is not moved above a chain or a rule that it would hide', () => {
  expect(fixesOf(withChains([{ rules: open('/**') }, { rules: LOGIN }]))).toEqual([
    'Narrow or remove chain c0 (chains[0]), or remove this chain. Moving it up would hide chains[0].',
  ]);
  expect(fixesOf(withChains([{ rules: [open('/a/b'), LOGIN] }, { match: '/a/**', rules: LOGIN }]))).toEqual([
    'Narrow or remove chain c0 (chains[0]), or remove this chain. Moving it up would hide chains[0].rules[0].',
  ]);
});

const pattern = fc
  .tuple(
    fc.constantFrom('', '', '', 'GET '),
    fc.array(fc.constantFrom('a', 'a', 'b', 'A', '*', '**', '**'), { minLength: 1, maxLength: 2 }),
  )
  .map(([method, segments]) => `${method}/${segments.join('/')}`);
const match = fc.oneof({ weight: 3, arbitrary: pattern }, fc.array(pattern, { minLength: 2, maxLength: 2 }));
const access = fc.constantFrom('permitAll', 'denyAll', 'authenticated', { role: 'R' });
const rules = fc.array(fc.record({ match, access }, { requiredKeys: ['access'] }), { minLength: 1, maxLength: 5 });
const chains = fc.array(fc.record({ match, rules }, { requiredKeys: ['rules'] }), { minLength: 1, maxLength: 3 });

function moved(items, from, to) {
  return items.toSpliced(from, 1).toSpliced(to, 0, items[from]);
}

/** The rule objects that no request reaches. */
function deadRules(policy) {
  return findingsOf(policy).flatMap(({ code, chain, rule }) => {
    const all = policy.chains.find(({ name }) => name === chain)?.rules;
    if (code === 'unreachable-chain') return all;
    return code === 'unreachable-rule' ? [all[rule]] : [];
  });
}

test('following a "Move it above" never makes a reachable rule unreachable', () => {
  const followed = { rules: 0, chains: 0 };
  fc.assert(
    fc.property(chains, (generated) => {
      const policy = withChains(generated);
      const before = deadRules(policy);
      for (const { fix, chain, rule } of findingsOf(policy)) {
        const [, toChain, toRule] = /^Move it above chains\[(\d+)\](?:\.rules\[(\d+)\])?/.exec(fix) ?? [];
        if (toChain === undefined) continue;
        const at = policy.chains.findIndex(({ name }) => name === chain);
        const own = policy.chains[at];
        const changed =
          toRule === undefined
            ? moved(policy.chains, at, Number(toChain))
            : policy.chains.with(at, { ...own, rules: moved(own.rules, rule, Number(toRule)) });
        followed[toRule === undefined ? 'chains' : 'rules']++;
        expect(deadRules({ ...policy, chains: changed }).filter((dead) => !before.includes(dead))).toEqual([]);
      }
    }),
    { seed: SEED, numRuns: 300 },
  );
  expect(Math.min(followed.rules, followed.chains)).toBeGreaterThan(20);
});
