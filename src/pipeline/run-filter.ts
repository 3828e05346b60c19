import type { EndpointResponse, Refusal } from '../contracts/decision.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { ChainExchange } from './exchange.js';
import type { Filter } from './plan.js';

/** Runs a filter if the request is in its scope, at most once per request. A dry run skips users' code and counters. */
export function runFilter(
  filter: Filter,
  exchange: ChainExchange,
): MaybePromise<Refusal | EndpointResponse | undefined> {
  const { request, dryRun } = exchange;
  exchange.runningPart = filter;
  if (exchange.filtersRun.includes(filter.name)) return undefined;
  if (!filter.scope.covers(request)) {
    dryRun?.note('filter', `${filter.name} is skipped by its only or except`);
    return undefined;
  }
  exchange.filtersRun = [...exchange.filtersRun, filter.name];
  if (dryRun && filter.headers.opaque) {
    dryRun.note('filter', `${filter.name} runs; its code is not called here, and may refuse`);
    return undefined;
  }
  dryRun?.note('filter', `${filter.name} runs`);
  return dryRun && filter.headers.counts ? undefined : filter.run(exchange);
}
