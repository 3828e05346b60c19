import type { AsyncLocalStorage } from 'node:async_hooks';
import type { Engine } from '../../gate/engine.js';
import type { Exchange } from '../../pipeline/exchange.js';

/** The request for which code is running. */
export interface CurrentRequest {
  readonly engine: Pick<Engine, 'reporter'>;
  readonly exchange: Exchange;
}

/** Set by importing `gatechain/context`. Tracking slows every promise of a process, so nobody else has it. */
export const tracking: { storage: AsyncLocalStorage<CurrentRequest> | undefined } = { storage: undefined };

export function runInRequest<Result>(current: CurrentRequest, run: () => Result): Result {
  return tracking.storage ? tracking.storage.run(current, run) : run();
}
