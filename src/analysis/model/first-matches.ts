import type { Clause } from '../../match/matcher.js';
import type { Formula, Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';
import type { Entry } from './area.js';
import type { Model } from './model.js';
import type { Mode } from './paths.js';

/** An entry that takes some requests of a set. */
export interface FirstMatch {
  readonly entry: Entry;
  readonly witness: Witness;
  /** One of those requests, with a caller, for which more holds as well. */
  where(more: readonly Formula[], refiners?: readonly Refiner[]): Witness | undefined;
}

/** Every entry that is the first to match some request of a set, in order. The set lies within `clause`. */
export function* firstMatchesOf(
  model: Model,
  requests: readonly Formula[],
  clause: Clause,
  consider: (entry: Entry) => boolean = () => true,
  mode: Mode = model.spelled,
): Generator<FirstMatch> {
  const { solver } = model.space;
  for (const area of model.areasNear([clause])) {
    const candidates = area.overlapping(clause).filter(consider);
    if (candidates.length === 0 || !solver.find([...requests, area.matches(mode)], [lazily(area.takes(mode))]))
      continue;
    for (const entry of candidates) {
      const where: FirstMatch['where'] = (more, refiners = []) =>
        solver.find([...requests, entry.matches(mode), ...more], [...model.reaches(entry, mode), ...refiners]);
      const witness = where([]);
      if (witness) yield { entry, witness, where };
    }
  }
}
