import type { Refusal } from '../../contracts/decision.js';
import type { Reading } from '../../match/readings.js';
import type { Exchange } from '../exchange.js';
import { describeReading } from '../look-up.js';
import type { Chain } from '../plan.js';

/** Finds the first chain that matches. Every reading of the request must lead to the same chain. */
export function findChain(exchange: Exchange): Refusal | undefined {
  const { plan, request } = exchange;
  let chain: Chain | undefined;
  let unmatched: Reading | undefined;
  for (const reading of request.readings) {
    const found = plan.chains.find(request, reading)?.value;
    if (found === undefined) unmatched ??= reading;
    else if (chain === undefined) chain = found;
    else if (found !== chain) {
      exchange.reading = reading;
      return {
        code: 'ambiguous_path',
        reason: `chain ${chain.name} matches the request, but chain ${found.name} does${describeReading(reading, exchange)}`,
      };
    }
  }
  if (unmatched) {
    exchange.reading = unmatched;
    return { code: 'no_chain', reason: `no chain matches the request${describeReading(unmatched, exchange)}` };
  }
  exchange.chain = chain;
  exchange.dryRun?.note('chain', chain?.name ?? '', chain?.source);
  return undefined;
}
