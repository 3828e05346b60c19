import type { Clause } from '../../match/matcher.js';
import type { Formula, Witness } from '../solver/logic.js';
import { lazily, type Refiner } from '../solver/solver.js';
import type { RuleEntry } from './chain-model.js';
import type { PathMode } from './paths.js';
import type { PolicyModel } from './policy-model.js';

/** An entry that is the first match for some requests of a set. */
export interface FirstMatch {
  readonly entry: RuleEntry;
  readonly witness: Witness;
  /** Finds one of those requests, with a caller, that also satisfies `more`. */
  where(more: readonly Formula[], refiners?: readonly Refiner[]): Witness | undefined;
}

/** Every entry that is the first to match some request of a set, in order. The set lies within `clause`. */
export function* firstMatchesOf(
  model: PolicyModel,
  requests: readonly Formula[],
  clause: Clause,
  consider: (entry: RuleEntry) => boolean = () => true,
  mode: PathMode = model.spelledMode,
): Generator<FirstMatch> {
  const { solver } = model.space;
  for (const chainModel of model.chainsOverlapping([clause])) {
    const candidates = chainModel.overlapping(clause).filter(consider);
    if (
      candidates.length === 0 ||
      !solver.find([...requests, chainModel.matches(mode)], [lazily(chainModel.matchesFirst(mode))])
    )
      continue;
    for (const entry of candidates) {
      const where: FirstMatch['where'] = (more, refiners = []) =>
        solver.find([...requests, entry.matches(mode), ...more], [...model.reaches(entry, mode), ...refiners]);
      const witness = where([]);
      if (witness) yield { entry, witness, where };
    }
  }
}
