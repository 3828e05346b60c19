import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import type { Exchange, OtherPath } from '../exchange.js';
import { runAsOtherPath } from '../other-paths/run.js';
import type { Step } from '../run-steps.js';
import type { StepResult } from '../to-decision.js';

/** Runs `steps` for each other path of the request, and adds the exchange of each that passes to `branches`. */
export function checkOtherPaths(exchange: Exchange, steps: readonly Step[]): MaybePromise<StepResult | undefined> {
  if (exchange.otherPaths.length === 0) return undefined;
  const check = (otherPath: OtherPath): MaybePromise<StepResult | undefined> => {
    const branch = exchange.branchFor(otherPath);
    return andThen(runAsOtherPath(steps, branch, exchange), (result) => {
      if (result === undefined) exchange.branches = [...exchange.branches, branch];
      return result && 'ignoredBy' in result ? undefined : result;
    });
  };
  return firstDefined(exchange.otherPaths, check, undefined);
}
