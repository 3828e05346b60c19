import { describeClause } from '../../match/matcher.js';
import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import { valueAt } from '../../policy/positions.js';
import { describeEntry, listOf, placeOf } from '../describe.js';
import type { Area, Entry } from '../model/area.js';
import { type FirstMatch, firstMatchesOf } from '../model/first-matches.js';
import type { Model } from '../model/model.js';
import { samplePath } from '../model/paths.js';
import { type Consequence, closing, decidedElsewhere, opening } from './consequence.js';
import { chainAdvice, type FaultWithAdvice, ruleAdvice } from './move-advice.js';
import { reachChain } from './reach.js';

export function unreachableChain(model: Model, area: Area): FaultWithAdvice[] {
  const { subject, spelled, firewall } = model;
  const { solver } = model.space;
  if (reachChain(model, area)) return [];
  const takers = [model.ignore, ...area.earlierChains()].flatMap((other) => {
    const witness = solver.find([area.matches(spelled), other.takes(spelled), firewall]);
    return witness ? [{ other, witness }] : [];
  });
  const base = { code: 'unreachable-chain', severity: 'error', path: area.path } as const;
  const [first] = takers;
  if (first === undefined)
    return [{ ...base, ...matchesNothing(model, area.clauses[0] as Entry['clause'], 'This chain') }];
  const names = takers.map(
    ({ other }) =>
      `${other.chain ? `chain ${other.chain.name}` : '`ignore`'} (${placeOf(subject, other.path, area.path)})`,
  );
  const { example, sentence } = decidedElsewhere(model, first.witness);
  const message = `This chain never applies: ${takeAll(names)}.\n${sentence}`;
  const blockers = takers.map(({ other }) => other);
  const advice = first.other.chain ? chainAdvice(model, area, blockers) : { fix: 'Narrow `ignore`.' };
  return [{ ...base, example, message, ...advice }];
}

function takeAll(names: readonly string[]): string {
  return `${listOf(names)} ${names.length > 1 ? 'together take' : 'takes'} all of its requests first`;
}

function matchesNothing(
  model: Model,
  { pattern }: Entry['clause'],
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
export function unreachableClauses(model: Model, all: readonly Entry[], dead: readonly Entry[]): FaultWithAdvice[] {
  const first = all[0] as Entry;
  if (dead.length === all.length) {
    const fault = shadowed(model, dead, all, first.path, 'This rule');
    const isClosingDenial =
      first.access === 'denyAll' &&
      all.at(-1) === first.area.entries.at(-2) &&
      valueAt(model.subject.policy, [...first.path, 'match']) === undefined;
    return [
      {
        code: 'unreachable-rule',
        ...fault,
        ...(isClosingDenial && {
          severity: 'warn',
          fix: 'It has no effect, and may be removed. If it should have one, narrow the rules above it.',
          findFix: undefined,
        }),
      },
    ];
  }
  return dead.map((entry) => {
    const path = [...entry.path, 'match', entry.clause.entry];
    return {
      code: 'unreachable-pattern',
      ...shadowed(model, [entry], all, path, `The pattern ${describeClause(entry.clause)}`),
    };
  });
}

function shadowed(
  model: Model,
  dead: readonly Entry[],
  rule: readonly Entry[],
  path: PolicyPath,
  what: string,
): Omit<FaultWithAdvice, 'code'> {
  const first = rule[0] as Entry;
  const { subject, spelled, firewall } = model;
  const { area } = first;
  const inChain = dead.filter((entry) =>
    model.space.solver.find([entry.matches(spelled), area.matches(spelled), firewall]),
  );
  const isOutside = inChain.length === 0;
  const takers = (isOutside ? dead : inChain).flatMap((meant) => {
    const requests = [meant.matches(spelled), ...(isOutside ? [] : [area.matches(spelled)])];
    const found = firstMatchesOf(model, requests, meant.clause, (other) => other.area !== area || other.id < first.id);
    return Array.from(found, (taker) => ({ taker, meant }));
  });
  const [some] = takers;
  if (some === undefined) return { severity: 'error', path, ...matchesNothing(model, (dead[0] as Entry).clause, what) };

  const harm = findHarm(model, takers, opening) ?? findHarm(model, takers, closing);
  const { example, sentence } = harm ?? decidedElsewhere(model, some.taker.witness);
  const names = [
    ...new Map(takers.map(({ taker: { entry } }) => [entry.path, describeEntry(subject, entry, path)])).values(),
  ];
  const cause = isOutside
    ? `chain ${area.chain?.name} (${placeOf(subject, area.path, path)}) matches none of its requests`
    : takeAll(names);
  const blocker = harm && some.taker.entry;
  const blockers = takers.map(({ taker }) => taker.entry).filter((entry) => entry.area === area);
  const advice =
    !isOutside && blocker?.area === area
      ? ruleAdvice(model, rule, dead, blockers, path)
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
  model: Model,
  takers: readonly { taker: FirstMatch; meant: Entry }[],
  consequence: (model: Model, taker: FirstMatch, meant: Entry) => Consequence | undefined,
): Consequence | undefined {
  for (const { taker, meant } of takers) {
    const found = consequence(model, taker, meant);
    if (found) return found;
  }
  return undefined;
}

function fixFor({ subject }: Model, isOutside: boolean, blocker: Entry | undefined, path: PolicyPath): string {
  if (isOutside)
    return "Write the full path, the chain's prefix included, or move the rule to the chain that takes its requests.";
  if (blocker === undefined) return 'Remove it.';
  if (blocker.area.isIgnore)
    return `Narrow \`ignore\` (${placeOf(subject, blocker.path, path)}), or give it an \`except\`.`;
  return `Move it into chain ${blocker.area.chain?.name} (${placeOf(subject, blocker.area.path, path)}), or narrow that chain's \`match\`.`;
}
