import type { Matcher } from '../match/matcher.js';
import type { Sensitivity } from '../match/readings.js';
import { matchSet } from '../match/table.js';
import type { RequestView } from './request-view.js';

export type Scope = (request: RequestView) => boolean;

/** A request is out of scope only if every reading leaves it out. */
export function compileScope(
  config: { readonly only?: Matcher; readonly except?: Matcher },
  sensitivity: Sensitivity,
): Scope {
  const only = config.only === undefined ? undefined : matchSet(config.only, sensitivity);
  const except = config.except === undefined ? undefined : matchSet(config.except, sensitivity);
  if (!only && !except) return () => true;
  return (request) =>
    request.readings.some((reading) => (!only || only.find(request, reading)) && !except?.find(request, reading));
}
