import { authenticate } from './authenticate.js';
import { authorize, probe } from './authorize.js';
import { conclude, type Ending, failure } from './conclude.js';
import { csrfToken } from './csrf-token.js';
import type { Decision } from './decision.js';
import { type Eventually, firstAnswer } from './eventually.js';
import type { ChainExchange, Exchange } from './exchange.js';
import { applyIgnore, findChain, findRules } from './routing.js';
import { afterFilters, beforeFilters, corsPreflight, csrf, endpoints, firewall, requireHttps } from './stages.js';

type Step = (exchange: ChainExchange) => Eventually<Ending | undefined>;

/** The order of work. The first step that gives an ending stops the rest; with none, the request is allowed. */
const ORDER: readonly Step[] = [
  firewall,
  applyIgnore,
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
  afterFilters,
];

function take(step: Step, exchange: Exchange): Eventually<Ending | undefined> {
  exchange.running = undefined;
  // The steps that need a chain come after `findChain`, which ends a request that has none.
  return step(exchange as ChainExchange);
}

/** The one decision function. It never throws, and returns a promise only when something has to be waited for. */
export function decide(exchange: Exchange): Eventually<Decision> {
  let ending: Eventually<Ending | undefined>;
  try {
    ending = firstAnswer(ORDER, take, exchange);
  } catch (error) {
    ending = failure(error, exchange);
  }
  if (!(ending instanceof Promise)) return conclude(ending, exchange);
  return ending.catch((error: unknown) => failure(error, exchange)).then((settled) => conclude(settled, exchange));
}
