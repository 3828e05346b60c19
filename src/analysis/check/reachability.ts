import { type ChainModel, noEarlierMatch, type RuleEntry } from '../model/chain-model.js';
import type { PathMode } from '../model/paths.js';
import type { PolicyModel } from '../model/policy-model.js';
import { type Formula, TRUE, type Witness } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';

/**
 * A request that finds this clause, or an earlier one of the same rule, under some reading. `first` is the rule's first.
 * `among` confines the search to some requests.
 */
export function findReachingRequest(
  model: PolicyModel,
  entry: RuleEntry,
  first: RuleEntry,
  among: (mode: PathMode) => Formula = () => TRUE,
): Witness | undefined {
  const { chainModel } = entry;
  for (const mode of model.modes) {
    const refiners = [
      lazily(among(mode)),
      lazily(chainModel.matchesFirst(mode)),
      noEarlierMatch(first, mode),
      lazily(model.readablePaths),
      lazily(chainModel.handles()),
    ];
    const witness = model.space.solver.find([entry.matches(mode)], refiners);
    if (witness) return witness;
  }
  return undefined;
}

/** Whether some request of `among` ends up in this chain. */
export function isChainReachable(model: PolicyModel, chainModel: ChainModel, among: Formula = TRUE): boolean {
  return model.modes.some((mode) =>
    model.space.solver.find(
      [chainModel.matches(mode)],
      [lazily(among), lazily(chainModel.matchesFirst(mode)), lazily(chainModel.handles()), lazily(model.readablePaths)],
    ),
  );
}
