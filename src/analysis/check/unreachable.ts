import { describeClause } from '../../decision/routing.js';
import type { Fault, PolicyPath } from '../../policy/findings.js';
import { valueAt } from '../../policy/positions.js';
import { type Area, type Entry, noneBefore } from '../model/area.js';
import type { Model } from '../model/model.js';
import { samplePath } from '../model/paths.js';
import { type Taker, takersOf } from '../model/takers.js';
import type { Witness } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';
import { describeEntry, listOf, placeOf } from '../words.js';
import { type Consequence, closing, decidedElsewhere, opening } from './consequence.js';

/** A request that finds this clause, or an earlier one of the same rule, under some reading. `first` is the rule's first. */
export function reach(model: Model, entry: Entry, first: Entry): Witness | undefined {
  const { area } = entry;
  for (const mode of model.modes) {
    const refiners = [
      lazily(area.takes(mode)),
      noneBefore(first, mode),
      lazily(model.firewall),
      lazily(area.handles()),
    ];
    const witness = model.space.solver.find([entry.matches(mode)], refiners);
    if (witness) return witness;
  }
  return undefined;
}

export function unreachableChain(model: Model, area: Area): Fault[] {
  const { subject, spelled, firewall } = model;
  const { solver } = model.space;
  if (
    model.modes.some((mode) =>
      solver.find([area.matches(mode)], [lazily(area.takes(mode)), lazily(area.handles()), lazily(firewall)]),
    )
  )
    return [];
  const takers = model.areas.slice(0, model.areas.indexOf(area)).flatMap((other) => {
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
  const fix = first.other.chain
    ? `Move it above ${placeOf(subject, first.other.path, area.path)}, or narrow that chain's \`match\`.`
    : 'Narrow `ignore`.';
  return [{ ...base, example, message, fix }];
}

function takeAll(names: readonly string[]): string {
  return `${listOf(names)} ${names.length > 1 ? 'together take' : 'takes'} all of its requests first`;
}

function matchesNothing(
  model: Model,
  { pattern }: Entry['clause'],
  what: string,
): Pick<Fault, 'message' | 'fix' | 'example'> {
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
export function unreachableClauses(model: Model, all: readonly Entry[], dead: readonly Entry[]): Fault[] {
  const first = all[0] as Entry;
  if (dead.length === all.length) {
    const fault = shadowed(model, dead, first, first.path, 'This rule');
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
        }),
      },
    ];
  }
  return dead.map((entry) => {
    const path = [...entry.path, 'match', entry.clause.entry];
    return {
      code: 'unreachable-pattern',
      ...shadowed(model, [entry], first, path, `The pattern ${describeClause(entry.clause)}`),
    };
  });
}

function shadowed(
  model: Model,
  dead: readonly Entry[],
  first: Entry,
  path: PolicyPath,
  what: string,
): Omit<Fault, 'code'> {
  const { subject, spelled, firewall } = model;
  const { area } = first;
  const inChain = dead.filter((entry) =>
    model.space.solver.find([entry.matches(spelled), area.matches(spelled), firewall]),
  );
  const isOutside = inChain.length === 0;
  const takers = (isOutside ? dead : inChain).flatMap((meant) => {
    const requests = [meant.matches(spelled), ...(isOutside ? [] : [area.matches(spelled)])];
    const found = takersOf(model, requests, meant.clause, (other) => other.area !== area || other.id < first.id);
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
  return {
    severity: harm ? 'error' : 'warn',
    path,
    example,
    message: `${what} never applies: ${cause}.\n${harm ? sentence : `${sentence} Its requests get the same access anyway.`}`,
    fix: fixFor(model, isOutside, harm && some.taker.entry, first, path),
  };
}

function findHarm(
  model: Model,
  takers: readonly { taker: Taker; meant: Entry }[],
  consequence: (model: Model, taker: Taker, meant: Entry) => Consequence | undefined,
): Consequence | undefined {
  for (const { taker, meant } of takers) {
    const found = consequence(model, taker, meant);
    if (found) return found;
  }
  return undefined;
}

function fixFor(
  { subject }: Model,
  isOutside: boolean,
  blocker: Entry | undefined,
  own: Entry,
  path: PolicyPath,
): string {
  if (isOutside)
    return "Write the full path, the chain's prefix included, or move the rule to the chain that takes its requests.";
  if (blocker === undefined) return 'Remove it.';
  if (blocker.area.isIgnore)
    return `Narrow \`ignore\` (${placeOf(subject, blocker.path, path)}), or give it an \`except\`.`;
  if (blocker.area === own.area) return `Move it above ${placeOf(subject, blocker.path, path)}.`;
  return `Move it into chain ${blocker.area.chain?.name} (${placeOf(subject, blocker.area.path, path)}), or narrow that chain's \`match\`.`;
}
