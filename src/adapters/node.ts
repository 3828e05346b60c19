import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Gate } from '../gate/gate.js';
import type { Principal } from '../policy/principal.js';
import { expectGate, guard } from './node-http.js';

export type ProtectedRequest = IncomingMessage & { readonly principal: Principal };

/** A listener for `createServer` that calls `handler` only for the requests that the gate lets through. */
export function protect(
  gate: Gate,
  handler: (req: ProtectedRequest, res: ServerResponse) => unknown,
): (req: IncomingMessage, res: ServerResponse) => void {
  expectGate(gate);
  if (typeof handler !== 'function')
    throw new TypeError('protect takes a handler: write protect(gate, (req, res) => ...).');
  return (req, res) => guard(gate, req, res, req.url ?? '', () => handler(req as ProtectedRequest, res));
}
