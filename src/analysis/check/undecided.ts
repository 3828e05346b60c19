import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import type { PolicyModel } from '../model/policy-model.js';

/** Runs one check on a place in the policy. If the check exceeds the step budget, the finding is `undecided`. */
export function orUndecided(
  model: PolicyModel,
  path: PolicyPath,
  question: string,
  find: () => UnplacedFinding[],
): UnplacedFinding[] {
  return model.space.logic.budget.ask(find, () => [
    {
      code: 'undecided',
      severity: 'warn',
      path,
      message: `It could not be decided within the size limit ${question}.`,
      fix: 'Simplify the regexes and ** patterns around it, or cover it with `tests`.',
    },
  ]);
}
