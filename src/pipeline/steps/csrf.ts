import type { Refusal } from '../../contracts/decision.js';
import type { ChainExchange } from '../exchange.js';

export function csrf({ chain, request, acceptedBy, acceptedSource }: ChainExchange): Refusal | undefined {
  return acceptedBy?.ambient || acceptedSource?.ambient ? chain.csrf?.(request) : undefined;
}
