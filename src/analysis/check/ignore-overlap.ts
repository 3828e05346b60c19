import type { UnplacedFinding } from '../../policy/findings.js';
import { describeEntry, placeOf } from '../describe.js';
import { type Entry, noneBefore } from '../model/area.js';
import type { FirstMatch } from '../model/first-matches.js';
import type { Model } from '../model/model.js';
import { namesPaths } from '../model/requests.js';
import { lazily } from '../solver/solver.js';
import { opening } from './consequence.js';

const MAX_RULES_PER_ENTRY = 10;

/** The guarded rules of which an `ignore` entry opens a part. Taking paths from a catch-all is what `ignore` is for. */
export function ignoreOverlap(model: Model, ignored: Entry, reachable: ReadonlySet<Entry>): UnplacedFinding[] {
  const { space, spelled, subject } = model;
  const faults = new Map<unknown, UnplacedFinding>();
  for (const area of model.areasNear([ignored.clause], true).filter(({ chain }) => chain)) {
    const earlierChains = space.logic.or(area.earlierChains().map((other) => other.matches(spelled)));
    for (const meant of area.overlapping(ignored.clause)) {
      if (faults.size === MAX_RULES_PER_ENTRY) return [...faults.values()];
      if (!reachable.has(meant) || meant.access === 'permitAll' || faults.has(meant.rule)) continue;
      if (!namesPaths(meant.clause) && !area.clauses.some(namesPaths)) continue;
      const where: FirstMatch['where'] = (more, refiners = []) =>
        space.solver.find(
          [meant.matches(spelled), ignored.matches(spelled), area.matches(spelled), ...more],
          [noneBefore(meant, spelled), lazily(space.logic.not(earlierChains)), ...refiners],
        );
      const harm = opening(model, { entry: ignored, where }, meant);
      if (harm === undefined) continue;
      faults.set(meant.rule, {
        code: 'ignore-overlap',
        severity: 'warn',
        path: meant.path,
        example: harm.example,
        message: `${describeEntry(subject, ignored, meant.path).replace(/^line/, 'Line')} opens part of what this rule guards.\n${harm.sentence}`,
        fix: `Narrow the entry at ${placeOf(subject, ignored.path, meant.path)} or give it an \`except\`. If it is meant, make it a \`permitAll\` rule above this one.`,
      });
    }
  }
  return [...faults.values()];
}
