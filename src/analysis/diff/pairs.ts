import { cached, once } from '../../util/memoize.js';
import type { Area, Entry } from '../model/area.js';
import type { Model } from '../model/model.js';
import type { Mode } from '../model/paths.js';
import type { Formula, Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';

/** An entry of each policy, which one reading of some request may find first in both. */
export interface Pair {
  readonly from: Entry;
  readonly to: Entry;
  /** Such a request, with a caller, for which more holds as well. */
  where(more: readonly Formula[], refiners: readonly Refiner[]): Witness | undefined;
}

/** An area of each policy, with the modes under which one reading of some request may end up in both. */
export interface AreaPair {
  readonly from: Area;
  readonly to: Area;
  readonly modes: readonly (readonly [Mode, Mode])[];
}

const areaPairs = new WeakMap<Model, Map<Model, readonly AreaPair[]>>();

/** For each matcher, the id of the first area or entry that has it. */
function firstPlaces(places: readonly (Area | Entry)[]): (mode: Mode) => ReadonlyMap<Formula, number> {
  const byMode = new Map<Mode, Map<Formula, number>>();
  return (mode) => cached(byMode, mode, () => new Map(places.toReversed().map((one) => [one.matches(mode), one.id])));
}

/** Nothing can come first where its policy has the very same matcher earlier. That spares nearly every search. */
function precedes(matches: Formula, { id }: Area | Entry, firsts: ReadonlyMap<Formula, number>): boolean {
  return (firsts.get(matches) ?? id) < id;
}

/** The pairs of areas that may share a request. */
export function areaPairsOf(source: Model, target: Model): readonly AreaPair[] {
  if (!areaPairs.has(source)) areaPairs.set(source, new Map());
  return cached(areaPairs.get(source) as Map<Model, readonly AreaPair[]>, target, () => {
    const modePairs = source.modes.map((mode) => [mode, target.modes.includes(mode) ? mode : target.spelled] as const);
    const [inSource, inTarget] = [firstPlaces(source.areas), firstPlaces(target.areas)];
    return source.areas.flatMap((from) =>
      target.areasNear(from.clauses, true).flatMap((to) => {
        const modes = modePairs.filter(
          ([a, b]) => !precedes(from.matches(a), to, inTarget(b)) && !precedes(to.matches(b), from, inSource(a)),
        );
        return modes.length > 0 ? [{ from, to, modes }] : [];
      }),
    );
  });
}

/** The pairs of entries that may share a request, among those that `differ` picks. */
export function* pairsOf(source: Model, target: Model, differ: (from: Entry, to: Entry) => boolean): Generator<Pair> {
  const { solver, logic } = source.space;
  const firsts = new Map<Area, ReturnType<typeof firstPlaces>>();
  const isHidden = (matches: Formula, entry: Entry, mode: Mode): boolean =>
    precedes(matches, entry, cached(firsts, entry.area, () => firstPlaces(entry.area.entries))(mode));

  for (const { from: fromArea, to: toArea, modes: areaModes } of areaPairsOf(source, target)) {
    const share = ([a, b]: readonly [Mode, Mode]): boolean =>
      logic.budget.ask(
        () =>
          solver.find(
            [fromArea.matches(a), toArea.matches(b)],
            [lazily(fromArea.takes(a)), lazily(toArea.takes(b))],
          ) !== undefined,
        () => true,
      );
    const shared = once(() => areaModes.filter(share));
    for (const from of fromArea.entries) {
      for (const to of toArea.overlapping(from.clause)) {
        if (!differ(from, to)) continue;
        const isOpen = ([a, b]: readonly [Mode, Mode]): boolean =>
          !isHidden(from.matches(a), to, b) && !isHidden(to.matches(b), from, a);
        const modes = areaModes.some(isOpen) ? shared().filter(isOpen) : [];
        const where: Pair['where'] = (more, refiners) => {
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
