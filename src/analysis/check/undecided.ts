import type { PolicyPath, UnplacedFinding } from '../../policy/findings.js';
import type { Model } from '../model/model.js';

/** Asks one question about a place in the policy. Past the size limit, that is the finding. */
export function orUndecided(
  model: Model,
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
