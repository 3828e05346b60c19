import { cached, once } from '../../util/memoize.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import type { PathMode } from '../model/paths.js';
import type { PolicyModel } from '../model/policy-model.js';
import type { Formula, Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';

/** An entry of each policy, which one reading of some request may find first in both. */
export interface EntryPair {
  readonly from: RuleEntry;
  readonly to: RuleEntry;
  /** Finds such a request, with a caller, that also satisfies `more`. */
  where(more: readonly Formula[], refiners: readonly Refiner[]): Witness | undefined;
}

/** A chain of each policy, with the modes under which one reading of some request may end up in both. */
export interface ChainPair {
  readonly from: ChainModel;
  readonly to: ChainModel;
  readonly modes: readonly (readonly [PathMode, PathMode])[];
}

const chainPairs = new WeakMap<PolicyModel, Map<PolicyModel, readonly ChainPair[]>>();

/** For each matcher, the id of the first chain or entry that has it. */
function firstPlaces(places: readonly (ChainModel | RuleEntry)[]): (mode: PathMode) => ReadonlyMap<Formula, number> {
  const byMode = new Map<PathMode, Map<Formula, number>>();
  return (mode) => cached(byMode, mode, () => new Map(places.toReversed().map((one) => [one.matches(mode), one.id])));
}

/** Whether the same matcher stands earlier in the policy, so that this place cannot be the first match. This avoids nearly every search. */
function precedes(matches: Formula, { id }: ChainModel | RuleEntry, firsts: ReadonlyMap<Formula, number>): boolean {
  return (firsts.get(matches) ?? id) < id;
}

/** The pairs of chains that may share a request. */
export function chainPairsOf(source: PolicyModel, target: PolicyModel): readonly ChainPair[] {
  if (!chainPairs.has(source)) chainPairs.set(source, new Map());
  return cached(chainPairs.get(source) as Map<PolicyModel, readonly ChainPair[]>, target, () => {
    const modePairs = source.modes.map(
      (mode) => [mode, target.modes.includes(mode) ? mode : target.spelledMode] as const,
    );
    const [inSource, inTarget] = [firstPlaces(source.chainModels), firstPlaces(target.chainModels)];
    return source.chainModels.flatMap((from) =>
      target.chainsOverlapping(from.clauses, true).flatMap((to) => {
        const modes = modePairs.filter(
          ([a, b]) => !precedes(from.matches(a), to, inTarget(b)) && !precedes(to.matches(b), from, inSource(a)),
        );
        return modes.length > 0 ? [{ from, to, modes }] : [];
      }),
    );
  });
}

/** The pairs of entries that may share a request, among those that `differ` picks. */
export function* entryPairsOf(
  source: PolicyModel,
  target: PolicyModel,
  differ: (from: RuleEntry, to: RuleEntry) => boolean,
): Generator<EntryPair> {
  const { solver, logic } = source.space;
  const firsts = new Map<ChainModel, ReturnType<typeof firstPlaces>>();
  const isHidden = (matches: Formula, entry: RuleEntry, mode: PathMode): boolean =>
    precedes(matches, entry, cached(firsts, entry.chainModel, () => firstPlaces(entry.chainModel.entries))(mode));

  for (const { from: fromChain, to: toChain, modes: chainModes } of chainPairsOf(source, target)) {
    const share = ([a, b]: readonly [PathMode, PathMode]): boolean =>
      logic.budget.ask(
        () =>
          solver.find(
            [fromChain.matches(a), toChain.matches(b)],
            [lazily(fromChain.matchesFirst(a)), lazily(toChain.matchesFirst(b))],
          ) !== undefined,
        () => true,
      );
    const shared = once(() => chainModes.filter(share));
    for (const from of fromChain.entries) {
      for (const to of toChain.overlapping(from.clause)) {
        if (!differ(from, to)) continue;
        const isOpen = ([a, b]: readonly [PathMode, PathMode]): boolean =>
          !isHidden(from.matches(a), to, b) && !isHidden(to.matches(b), from, a);
        const modes = chainModes.some(isOpen) ? shared().filter(isOpen) : [];
        const where: EntryPair['where'] = (more, refiners) => {
          for (const [a, b] of modes) {
            const witness = solver.find(
              [from.matches(a), to.matches(b), ...more],
              [...source.reaches(from, a), ...target.reaches(to, b), ...refiners],
            );
            if (witness) return witness;
          }
          return undefined;
        };
        if (modes.length > 0) yield { from, to, where };
      }
    }
  }
}
