import { describeClause } from '../../match/matcher.js';
import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import { valueAt } from '../../policy/positions.js';
import { describeEntry, listOf, placeOf } from '../describe.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import { type FirstMatch, firstMatchesOf } from '../model/first-matches.js';
import { samplePath } from '../model/paths.js';
import type { PolicyModel } from '../model/policy-model.js';
import { type Consequence, decidedElsewhere, wronglyAdmitted, wronglyRefused } from './consequence.js';
import { chainAdvice, type FindingWithAdvice, ruleAdvice } from './move-advice.js';
import { isChainReachable } from './reachability.js';

export function unreachableChain(model: PolicyModel, chainModel: ChainModel): FindingWithAdvice[] {
  const { compiled, spelledMode, readablePaths: firewall } = model;
  const { solver } = model.space;
  if (isChainReachable(model, chainModel)) return [];
  const firstMatches = [model.ignore, ...chainModel.earlierChains()].flatMap((other) => {
    const witness = solver.find([chainModel.matches(spelledMode), other.matchesFirst(spelledMode), firewall]);
    return witness ? [{ other, witness }] : [];
  });
  const base = { code: 'unreachable-chain', severity: 'error', path: chainModel.path } as const;
  const [first] = firstMatches;
  if (first === undefined)
    return [{ ...base, ...matchesNothing(model, chainModel.clauses[0] as RuleEntry['clause'], 'This chain') }];
  const names = firstMatches.map(
    ({ other }) =>
      `${other.chain ? `chain ${other.chain.name}` : '`ignore`'} (${placeOf(compiled, other.path, chainModel.path)})`,
  );
  const { example, sentence } = decidedElsewhere(model, first.witness);
  const message = `This chain never applies: ${takeAll(names)}.\n${sentence}`;
  const blockers = firstMatches.map(({ other }) => other);
  const advice = first.other.chain ? chainAdvice(model, chainModel, blockers) : { fix: 'Narrow `ignore`.' };
  return [{ ...base, example, message, ...advice }];
}

function takeAll(names: readonly string[]): string {
  return `${listOf(names)} ${names.length > 1 ? 'together take' : 'takes'} all of its requests first`;
}

function matchesNothing(
  model: PolicyModel,
  { pattern }: RuleEntry['clause'],
  what: string,
): Pick<UnplacedFinding, 'message' | 'fix' | 'example'> {
  const cause = `${what} never applies: no request that passes the firewall comes to it.`;
  const fix =
    'Look for conditions that exclude each other, a regex that does not match the whole path from its first slash, or a character that `firewall` must allow.';
  if (pattern === undefined) return { message: cause, fix };
  const { example, sentence } = decidedElsewhere(
    model,
    new Map([[model.space.requests.paths.dimension, samplePath(pattern)]]),
  );
  return { message: `${cause}\n${sentence}`, fix, example };
}

/** The findings for the clauses of one rule that no request reaches. */
export function unreachableClauses(
  model: PolicyModel,
  all: readonly RuleEntry[],
  unreachable: readonly RuleEntry[],
): FindingWithAdvice[] {
  const first = all[0] as RuleEntry;
  if (unreachable.length === all.length) {
    const finding = shadowedFinding(model, unreachable, all, first.path, 'This rule');
    const isClosingDenial =
      first.access === 'denyAll' &&
      all.at(-1) === first.chainModel.entries.at(-2) &&
      valueAt(model.compiled.policy, [...first.path, 'match']) === undefined;
    return [
      {
        code: 'unreachable-rule',
        ...finding,
        ...(isClosingDenial && {
          severity: 'warn',
          fix: 'It has no effect, and may be removed. If it should have one, narrow the rules above it.',
          findFix: undefined,
        }),
      },
    ];
  }
  return unreachable.map((entry) => {
    const path = [...entry.path, 'match', entry.clause.entry];
    return {
      code: 'unreachable-pattern',
      ...shadowedFinding(model, [entry], all, path, `The pattern ${describeClause(entry.clause)}`),
    };
  });
}

function shadowedFinding(
  model: PolicyModel,
  unreachable: readonly RuleEntry[],
  rule: readonly RuleEntry[],
  path: PolicyPath,
  what: string,
): Omit<FindingWithAdvice, 'code'> {
  const first = rule[0] as RuleEntry;
  const { compiled, spelledMode, readablePaths: firewall } = model;
  const { chainModel } = first;
  const inChain = unreachable.filter((entry) =>
    model.space.solver.find([entry.matches(spelledMode), chainModel.matches(spelledMode), firewall]),
  );
  const isOutside = inChain.length === 0;
  const firstMatches = (isOutside ? unreachable : inChain).flatMap((intended) => {
    const requests = [intended.matches(spelledMode), ...(isOutside ? [] : [chainModel.matches(spelledMode)])];
    const found = firstMatchesOf(
      model,
      requests,
      intended.clause,
      (other) => other.chainModel !== chainModel || other.id < first.id,
    );
    return Array.from(found, (firstMatch) => ({ firstMatch, intended }));
  });
  const [some] = firstMatches;
  if (some === undefined)
    return { severity: 'error', path, ...matchesNothing(model, (unreachable[0] as RuleEntry).clause, what) };

  const harm = findHarm(model, firstMatches, wronglyAdmitted) ?? findHarm(model, firstMatches, wronglyRefused);
  const { example, sentence } = harm ?? decidedElsewhere(model, some.firstMatch.witness);
  const names = [
    ...new Map(
      firstMatches.map(({ firstMatch: { entry } }) => [entry.path, describeEntry(compiled, entry, path)]),
    ).values(),
  ];
  const cause = isOutside
    ? `chain ${chainModel.chain?.name} (${placeOf(compiled, chainModel.path, path)}) matches none of its requests`
    : takeAll(names);
  const blocker = harm && some.firstMatch.entry;
  const blockers = firstMatches
    .map(({ firstMatch }) => firstMatch.entry)
    .filter((entry) => entry.chainModel === chainModel);
  const advice =
    !isOutside && blocker?.chainModel === chainModel
      ? ruleAdvice(model, rule, unreachable, blockers, path)
      : { fix: fixFor(model, isOutside, blocker, path) };
  return {
    severity: harm ? 'error' : 'warn',
    path,
    example,
    message: `${what} never applies: ${cause}.\n${harm ? sentence : `${sentence} Its requests get the same access anyway.`}`,
    ...advice,
  };
}

function findHarm(
  model: PolicyModel,
  firstMatches: readonly { firstMatch: FirstMatch; intended: RuleEntry }[],
  consequence: (model: PolicyModel, firstMatch: FirstMatch, intended: RuleEntry) => Consequence | undefined,
): Consequence | undefined {
  for (const { firstMatch, intended } of firstMatches) {
    const found = consequence(model, firstMatch, intended);
    if (found) return found;
  }
  return undefined;
}

function fixFor(
  { compiled }: PolicyModel,
  isOutside: boolean,
  blocker: RuleEntry | undefined,
  path: PolicyPath,
): string {
  if (isOutside)
    return "Write the full path, the chain's prefix included, or move the rule to the chain that takes its requests.";
  if (blocker === undefined) return 'Remove it.';
  if (blocker.chainModel.isIgnore)
    return `Narrow \`ignore\` (${placeOf(compiled, blocker.path, path)}), or give it an \`except\`.`;
  return `Move it into chain ${blocker.chainModel.chain?.name} (${placeOf(compiled, blocker.chainModel.path, path)}), or narrow that chain's \`match\`.`;
}
