import type { Refusal } from '../../contracts/decision.js';
import type { ChainExchange } from '../exchange.js';

export function csrf({ chain, request, acceptedBy, acceptedIn }: ChainExchange): Refusal | undefined {
  return acceptedBy?.ambient || acceptedIn?.ambient ? chain.csrf?.(request) : undefined;
}
