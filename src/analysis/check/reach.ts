import { type Area, type Entry, noneBefore } from '../model/area.js';
import type { Model } from '../model/model.js';
import type { Mode } from '../model/paths.js';
import { type Formula, TRUE, type Witness } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';

/**
 * A request that finds this clause, or an earlier one of the same rule, under some reading. `first` is the rule's first.
 * `among` confines the search to some requests.
 */
export function reach(
  model: Model,
  entry: Entry,
  first: Entry,
  among: (mode: Mode) => Formula = () => TRUE,
): Witness | undefined {
  const { area } = entry;
  for (const mode of model.modes) {
    const refiners = [
      lazily(among(mode)),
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

/** Whether some request of `among` ends up in this chain. */
export function reachChain(model: Model, area: Area, among: Formula = TRUE): boolean {
  return model.modes.some((mode) =>
    model.space.solver.find(
      [area.matches(mode)],
      [lazily(among), lazily(area.takes(mode)), lazily(area.handles()), lazily(model.firewall)],
    ),
  );
}
