import type { Exchange } from '../exchange.js';
import { lookUp } from '../look-up.js';

/** Every reading of the request is ignored. */
export interface Ignored {
  readonly ignoredBy: string | null;
}

/** A reading that is ignored demands nothing, so it is dropped. */
export function applyIgnore(exchange: Exchange): Ignored | undefined {
  const { request, dryRun } = exchange;
  const { ignore } = exchange.plan;
  if (ignore === undefined) return undefined;
  let source: string | null = null;
  const left = request.readings.filter((reading) => {
    const hit = lookUp(ignore, reading, exchange).at(-1);
    if (hit) source ??= hit.value;
    return hit === undefined;
  });
  if (left.length === 0) {
    dryRun?.note('ignore', 'matches: no filters, no credentials, no added headers', source);
    return { ignoredBy: source };
  }
  if (left.length < request.readings.length) dryRun?.note('ignore', 'matches, but not under every reading', source);
  request.readings = left;
  return undefined;
}
