import type { Decision } from '../contracts/decision.js';
import { andThen, firstDefined, type MaybePromise } from '../util/maybe-promise.js';
import type { ChainExchange, Exchange } from './exchange.js';
import { authenticate } from './steps/authenticate.js';
import { authorize } from './steps/authorize.js';
import { corsPreflight } from './steps/cors-preflight.js';
import { csrf } from './steps/csrf.js';
import { csrfToken } from './steps/csrf-token.js';
import { endpoints } from './steps/endpoints.js';
import { afterFilters, beforeFilters } from './steps/filters.js';
import { findChain } from './steps/find-chain.js';
import { findRules } from './steps/find-rules.js';
import { applyFirewall } from './steps/firewall.js';
import { applyIgnore } from './steps/ignore.js';
import { checkOtherPaths, finishOtherPaths, readOtherPath } from './steps/other-paths.js';
import { probe } from './steps/probe.js';
import { requireHttps } from './steps/require-https.js';
import { refusalForError, type StepResult, toDecision } from './to-decision.js';

type Step = (exchange: ChainExchange) => MaybePromise<StepResult | undefined>;

/** The order of work. The first step that gives an ending stops the rest; with none, the request is allowed. */
const ORDER: readonly Step[] = [
  applyFirewall,
  ignore,
  findChain,
  requireHttps,
  corsPreflight,
  beforeFilters,
  endpoints,
  findRules,
  authenticate,
  csrf,
  csrfToken,
  authorize,
  probe,
  otherPaths,
  afterFilters,
  afterFiltersOfOtherPaths,
];

/** For each other path that a server may take the request for, such as the page of a data route. */
const ORDER_FOR_OTHER_PATH: readonly Step[] = [
  readOtherPath,
  applyIgnore,
  findChain,
  requireHttps,
  beforeFilters,
  findRules,
  authenticate,
  csrf,
  csrfToken,
  authorize,
];

/** A request that is ignored must still pass as each of its other paths. */
function ignore(exchange: Exchange): MaybePromise<StepResult | undefined> {
  const ignored = applyIgnore(exchange);
  if (ignored === undefined || exchange.otherPaths.length === 0) return ignored;
  return andThen(run([otherPaths, afterFiltersOfOtherPaths], exchange), (ending) => ending ?? ignored);
}

function otherPaths(exchange: Exchange): MaybePromise<StepResult | undefined> {
  if (exchange.otherPaths.length === 0) return undefined;
  return checkOtherPaths(exchange, (branch) => run(ORDER_FOR_OTHER_PATH, branch));
}

function afterFiltersOfOtherPaths(exchange: Exchange): MaybePromise<StepResult | undefined> {
  if (exchange.branches.length === 0) return undefined;
  return finishOtherPaths(exchange, (branch) => run([afterFilters], branch));
}

function take(step: Step, exchange: Exchange): MaybePromise<StepResult | undefined> {
  exchange.running = undefined;
  // The steps that need a chain come after `findChain`, which ends a request that has none.
  return step(exchange as ChainExchange);
}

/** A step that throws gives a refusal. */
function run(steps: readonly Step[], exchange: Exchange): MaybePromise<StepResult | undefined> {
  try {
    const ending = firstDefined(steps, take, exchange);
    return ending instanceof Promise ? ending.catch((error: unknown) => refusalForError(error, exchange)) : ending;
  } catch (error) {
    return refusalForError(error, exchange);
  }
}

/** The one decision function. It never throws, and returns a promise only when something has to be waited for. */
export function decide(exchange: Exchange): MaybePromise<Decision> {
  const ending = run(ORDER, exchange);
  return ending instanceof Promise
    ? ending.then((settled) => toDecision(settled, exchange))
    : toDecision(ending, exchange);
}
