import type { Area, Entry } from '../model/area.js';
import { cached } from '../model/dimensions.js';
import type { Model } from '../model/model.js';
import type { Mode } from '../model/paths.js';
import type { Formula, Witness } from '../solver/logic.js';
import type { Refiner } from '../solver/solver.js';

/** An entry of each policy, which one reading of some request may find first in both. */
export interface Pair {
  readonly from: Entry;
  readonly to: Entry;
  /** Such a request, with a caller, for which more holds as well. */
  where(more: readonly Formula[], refiners: readonly Refiner[]): Witness | undefined;
}

/** The pairs of entries that may share a request, among those that `differ` picks. */
export function* pairsOf(source: Model, target: Model, differ: (from: Entry, to: Entry) => boolean): Generator<Pair> {
  const { solver, logic } = source.space;
  const modePairs = source.modes.map((mode) => [mode, target.modes.includes(mode) ? mode : target.spelled] as const);
  const firsts = new Map<Area, Map<Mode, Map<Formula, number>>>();
  // An entry cannot come first where the other policy has the very same matcher earlier. That spares nearly every search.
  const precedes = (matches: Formula, { area, id }: Entry, mode: Mode): boolean => {
    const index = cached(
      cached(firsts, area, () => new Map()),
      mode,
      () => new Map(area.entries.toReversed().map((entry) => [entry.matches(mode), entry.id])),
    );
    return (index.get(matches) ?? id) < id;
  };

  for (const fromArea of source.areas) {
    for (const toArea of target.areas) {
      const share = ([a, b]: readonly [Mode, Mode]): boolean =>
        logic.budget.ask(
          () => solver.find([fromArea.takes(a), toArea.takes(b)]) !== undefined,
          () => true,
        );
      const shared = modePairs.filter(share);
      for (const from of shared.length > 0 ? fromArea.entries : []) {
        for (const to of toArea.overlapping(from.clause)) {
          if (!differ(from, to)) continue;
          const modes = shared.filter(
            ([a, b]) => !precedes(from.matches(a), to, b) && !precedes(to.matches(b), from, a),
          );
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
}
