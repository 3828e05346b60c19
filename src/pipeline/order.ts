import type { Decision } from '../contracts/decision.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Exchange } from './exchange.js';
import type { Chain } from './plan.js';
import { reportable } from './report-mode.js';
import { runSteps, type Step, stepsByChain } from './run-steps.js';
import { afterFilters } from './steps/after-filters.js';
import { afterFiltersOfOtherPaths } from './steps/after-filters-of-other-paths.js';
import { authenticate } from './steps/authenticate.js';
import { authorize } from './steps/authorize.js';
import { beforeFilters } from './steps/before-filters.js';
import { corsPreflight } from './steps/cors-preflight.js';
import { csrf } from './steps/csrf.js';
import { csrfToken } from './steps/csrf-token.js';
import { endpoints } from './steps/endpoints.js';
import { findChain } from './steps/find-chain.js';
import { findRules } from './steps/find-rules.js';
import { applyFirewall } from './steps/firewall.js';
import { applyIgnore } from './steps/ignore.js';
import { checkOtherPaths } from './steps/other-paths.js';
import { probe } from './steps/probe.js';
import { readOtherPath } from './steps/read-other-path.js';
import { requireHttps } from './steps/require-https.js';
import { toDecision } from './to-decision.js';

/** Decides a request, for every host and command. Never throws, and returns a promise only when a step must wait. */
export function decide(exchange: Exchange): MaybePromise<Decision> {
  const result = runSteps(ORDER, exchange);
  return result instanceof Promise
    ? result.then((settled) => toDecision(settled, exchange))
    : toDecision(result, exchange);
}

/**
 * The order of work, which `stepsOf` continues. The first step that returns a result stops the rest. If none does, the
 * request is allowed.
 */
const ORDER: readonly Step[] = [
  applyFirewall,
  (exchange) => applyIgnore(exchange, ORDER_FOR_OTHER_PATH),
  (exchange) => findChain(exchange, ORDER_FOR_OTHER_PATH),
  stepsByChain(stepsOf),
];

/**
 * The steps within a chain, without those that it does not need. Report mode applies to the `reportable` steps, to each
 * filter, and in part to the firewall and `findChain`.
 */
function stepsOf(chain: Chain): (Step | false | undefined)[] {
  return [
    chain.https && requireHttps,
    chain.cors && corsPreflight,
    chain.before.length > 0 && beforeFilters,
    chain.endpoints && endpoints,
    reportable(findRules),
    authenticate,
    reportable(csrf),
    chain.needsCsrfToken && reportable(csrfToken),
    reportable(authorize),
    chain.probe && probe,
    (exchange) => checkOtherPaths(exchange, ORDER_FOR_OTHER_PATH),
    chain.after.length > 0 && afterFilters,
    afterFiltersOfOtherPaths,
  ];
}

/**
 * A server may act on a path besides the request's own, such as the page behind a data route or the `Destination` of
 * a MOVE. Each such "other path" must pass these steps too, so it can only add refusals.
 */
const ORDER_FOR_OTHER_PATH: readonly Step[] = [
  readOtherPath,
  // An other path has no other paths of its own.
  (branch) => applyIgnore(branch, []),
  (branch) => findChain(branch, []),
  requireHttps,
  beforeFilters,
  reportable(findRules),
  authenticate,
  reportable(csrf),
  reportable(csrfToken),
  reportable(authorize),
];
