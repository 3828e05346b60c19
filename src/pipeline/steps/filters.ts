import type { Refusal, Served } from '../../contracts/decision.js';
import { type Eventually, firstAnswer } from '../../util/maybe-promise.js';
import type { ChainExchange } from '../exchange.js';
import type { Filter } from '../plan.js';

export function beforeFilters(exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  return firstAnswer(exchange.chain.before, runFilter, exchange);
}

export function afterFilters(exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  return firstAnswer(exchange.chain.after, runFilter, exchange);
}

function runFilter(filter: Filter, exchange: ChainExchange): Eventually<Refusal | Served | undefined> {
  const { request, trial } = exchange;
  exchange.running = filter;
  if (exchange.filtersRun.includes(filter.name)) return undefined;
  if (!filter.scope.covers(request)) {
    trial?.note('filter', `${filter.name} is skipped by its only or except`);
    return undefined;
  }
  exchange.filtersRun = [...exchange.filtersRun, filter.name];
  if (trial && filter.headers.opaque) {
    trial.note('filter', `${filter.name} runs; its code is not called here, and may refuse`);
    return undefined;
  }
  trial?.note('filter', `${filter.name} runs`);
  return trial && filter.headers.counts ? undefined : filter.run(exchange);
}
