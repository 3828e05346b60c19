import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import type { Exchange } from '../exchange.js';
import { runAsOtherPath } from '../other-paths/run.js';
import type { StepResult } from '../to-decision.js';
import { afterFilters } from './after-filters.js';

/**
 * Runs the `after` filters of each other path's chain, and merges the branch into the main exchange.
 * For a data route, the application gets the principal that the page's own chain accepted.
 */
export function afterFiltersOfOtherPaths(exchange: Exchange): MaybePromise<StepResult | undefined> {
  return firstDefined(exchange.branches, finishBranch, exchange);
}

function finishBranch(branch: Exchange, exchange: Exchange): MaybePromise<StepResult | undefined> {
  return andThen(runAsOtherPath([afterFilters], branch, exchange), (result) => {
    if (result) return result;
    if (exchange.chain === undefined) Object.assign(exchange, { chain: branch.chain, match: branch.match });
    if (branch.otherPath?.isPage && !branch.principal.anonymous) exchange.principal = branch.principal;
    exchange.matches = [...exchange.matches, ...branch.matches];
    return undefined;
  });
}
