import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import { isPreflight } from '../cross-origin/cors.js';
import type { ChainExchange } from '../exchange.js';

/** Answers a CORS preflight. This comes before authentication, because browsers send preflights without credentials. */
export function corsPreflight(exchange: ChainExchange): Refusal | EndpointResponse | undefined {
  const { chain, request } = exchange;
  if (chain.cors === undefined || !isPreflight(request)) return undefined;
  const granted = chain.cors.preflight(request);
  if (!Array.isArray(granted)) return granted;
  exchange.editResponse(granted);
  return { status: 204, description: 'a CORS preflight, which needs no credential' };
}
