import { PROVES_BOTH } from '../../contracts/identity.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { type Access, flattenAccess } from '../../policy/schema/access.js';
import { cached } from '../../util/memoize.js';
import { audienceOf, describeRequest } from '../describe.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import { replay } from '../model/examples.js';
import type { PolicyModel } from '../model/policy-model.js';
import type { Witness } from '../solver/logic.js';

// Most rules of a chain repeat a few accesses, so each is solved once.
const answersByChain = new WeakMap<ChainModel, Map<string, boolean>>();

/** What code answers depends on the rule that it is in. */
function isCode(access: Access): boolean {
  return typeof access === 'object' ? access.when !== undefined : typeof access === 'function' || access === 'route';
}

function admitsSomeone(model: PolicyModel, { access, admits, chainModel, rule }: RuleEntry): boolean {
  const solve = (): boolean => model.space.solver.find([admits()]) !== undefined;
  if (flattenAccess(access).some(isCode)) return solve();
  const answers = answersByChain.get(chainModel) ?? new Map<string, boolean>();
  answersByChain.set(chainModel, answers);
  return cached(answers, JSON.stringify([rule?.credentials, access]), solve);
}

/** A rule that admits nobody here, though it would admit someone who could log in. `reached` is a request that it takes. */
export function noMechanism(model: PolicyModel, entry: RuleEntry, reached: Witness): UnplacedFinding[] {
  const { access, chainModel, rule, path } = entry;
  const { solver } = model.space;
  if (admitsSomeone(model, entry)) return [];
  // The empty name stands for a mechanism that the policy does not have yet.
  const everyMechanism = ['', ...Object.keys(model.compiled.policy.mechanisms ?? {})].map((name) => ({
    id: name,
    name,
    kind: undefined,
    ...PROVES_BOTH,
  }));
  if (!solver.find([model.admits(access, everyMechanism)])) return [];

  const chain = `chain ${chainModel.chain?.name}`;
  const listed = chainModel.mechanismRefs.map(({ name }) => name);
  const strengthened = chainModel.mechanismRefs.map((mechanismRef) => ({ ...mechanismRef, ...PROVES_BOTH }));
  const lacksOnlyAbility = solver.find([model.admits(access, strengthened)]) !== undefined;
  const [cause, fix] =
    rule?.credentials === 'skip'
      ? [
          '`credentials: skip` leaves every caller anonymous',
          'Remove `credentials: skip`, or write `access: permitAll`.',
        ]
      : [
          listed.length === 0
            ? `${chain} lists no mechanism`
            : `nobody can be that through ${listed.join(' or ')}, which ${chain} lists`,
          lacksOnlyAbility
            ? 'Give the form `secondFactors`, or add a mechanism that says how and when its caller logged in, such as `oidc` or `jwt`.'
            : "Add the mechanism to the chain's `authenticate`. To refuse everyone, write `access: denyAll`.",
        ];
  const { example, result } = replay(model, reached);
  const message = `This rule admits only ${audienceOf(access)}, but ${cause}.\n${describeRequest(example)} is refused to everyone (${result.code}).`;
  return [{ code: 'no-mechanism', severity: 'error', path, example, message, fix }];
}
