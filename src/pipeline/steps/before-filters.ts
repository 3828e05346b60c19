import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import { firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import type { ChainExchange } from '../exchange.js';
import { runFilter } from '../run-filter.js';

/** Runs the chain's filters of the `before` phase, before any credential is read. */
export function beforeFilters(exchange: ChainExchange): MaybePromise<Refusal | EndpointResponse | undefined> {
  return firstDefined(exchange.chain.before, runFilter, exchange);
}
