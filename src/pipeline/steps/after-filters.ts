import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import { firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import type { ChainExchange } from '../exchange.js';
import { runFilter } from '../run-filter.js';

/** Runs the chain's filters of the `after` phase, once the caller has been authorized. */
export function afterFilters(exchange: ChainExchange): MaybePromise<Refusal | EndpointResponse | undefined> {
  return firstDefined(exchange.chain.after, runFilter, exchange);
}
