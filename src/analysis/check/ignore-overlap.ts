import type { UnplacedFinding } from '../../policy/findings.js';
import { describeEntry, placeOf } from '../describe.js';
import { noEarlierMatch, type RuleEntry } from '../model/chain-model.js';
import type { FirstMatch } from '../model/first-matches.js';
import type { PolicyModel } from '../model/policy-model.js';
import { namesPaths } from '../model/requests.js';
import { lazily } from '../solver/solver.js';
import { wronglyAdmitted } from './consequence.js';

const MAX_RULES_PER_ENTRY = 10;

/** The guarded rules of which an `ignore` entry opens a part. Taking paths from a catch-all is what `ignore` is for. */
export function ignoreOverlap(
  model: PolicyModel,
  ignored: RuleEntry,
  reachable: ReadonlySet<RuleEntry>,
): UnplacedFinding[] {
  const { space, spelledMode, compiled } = model;
  const findings = new Map<unknown, UnplacedFinding>();
  for (const chainModel of model.chainsOverlapping([ignored.clause], true).filter(({ chain }) => chain)) {
    const earlierChains = space.logic.or(chainModel.earlierChains().map((other) => other.matches(spelledMode)));
    for (const intended of chainModel.overlapping(ignored.clause)) {
      if (findings.size === MAX_RULES_PER_ENTRY) return [...findings.values()];
      if (!reachable.has(intended) || intended.access === 'permitAll' || findings.has(intended.rule)) continue;
      if (!namesPaths(intended.clause) && !chainModel.clauses.some(namesPaths)) continue;
      const where: FirstMatch['where'] = (more, refiners = []) =>
        space.solver.find(
          [intended.matches(spelledMode), ignored.matches(spelledMode), chainModel.matches(spelledMode), ...more],
          [noEarlierMatch(intended, spelledMode), lazily(space.logic.not(earlierChains)), ...refiners],
        );
      const harm = wronglyAdmitted(model, { entry: ignored, where }, intended);
      if (harm === undefined) continue;
      findings.set(intended.rule, {
        code: 'ignore-overlap',
        severity: 'warn',
        path: intended.path,
        example: harm.example,
        message: `${describeEntry(compiled, ignored, intended.path).replace(/^line/, 'Line')} opens part of what this rule guards.\n${harm.sentence}`,
        fix: `Narrow the entry at ${placeOf(compiled, ignored.path, intended.path)} or give it an \`except\`. If it is meant, make it a \`permitAll\` rule above this one.`,
      });
    }
  }
  return [...findings.values()];
}
