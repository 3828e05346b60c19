import { SHAPES } from './servers/common.js';

const sso = { type: 'jwt', issuer: 'https://id.example.com', audience: 'shop' };
const policyOf = (chains) => ({ ignore: '/open', mechanisms: { sso }, chains });
const rulesOf = (count, ruleOf) => [...Array.from({ length: count - 1 }, (_, n) => ruleOf(n)), { access: 'denyAll' }];

/** One rule in a hundred has another role in each round. */
const roleOf = (n, round) => ({ role: `R${n % 100 === 7 ? n + round : n}` });

/**
 * Each function returns the policy of a round. `accessOf` may replace a rule's access with a function, for a policy
 * written in code.
 */
export const POLICIES = {
  'Two hard regexes': (round, accessOf = (access) => access) =>
    policyOf({
      authenticate: 'sso',
      rules: [
        { match: { regex: '/[ab]*a[ab]{24}' }, access: roleOf(7, round) },
        { match: { regex: '/[ab]*a[ab]{23}a' }, access: accessOf(roleOf(1, round), 0) },
        { access: 'authenticated' },
      ],
    }),
  '10,000 rules': (round, accessOf = (access) => access) =>
    policyOf({
      authenticate: 'sso',
      rules: rulesOf(10_000, (n) => ({ match: SHAPES[n % SHAPES.length](n), access: accessOf(roleOf(n, round), n) })),
    }),
  '1,000 chains': (round, accessOf = (access) => access) =>
    policyOf(
      Array.from({ length: 1000 }, (_, n) => ({
        match: `/app${n}/**`,
        authenticate: 'sso',
        rules: [{ match: `/app${n}/admin/**`, access: accessOf(roleOf(n, round), n) }, { access: 'authenticated' }],
      })),
    ),
};
