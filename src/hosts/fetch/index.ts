import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import type { Principal } from '../../policy/principal.js';
import { AccessDeniedError } from '../core/access-denied.js';
import { runInRequest } from '../core/current-request.js';
import { type Connection, FetchRequestScope, incomingOf } from '../core/fetch-request-scope.js';

export { rewrite } from '../core/fetch-request-scope.js';

export interface ProtectOptions<Rest extends unknown[]> {
  /** The socket's peer, the local port and TLS, which a `Request` does not tell. Found by itself with @hono/node-server. */
  readonly connection?: (request: Request, ...rest: Rest) => Connection;
}

/** A fetch handler that calls `handler` only for the requests that the gate lets through. Further arguments are passed on. */
export function protect<Rest extends unknown[] = unknown[]>(
  gate: Gate,
  handler: (request: Request, principal: Principal, ...rest: Rest) => Response | Promise<Response>,
  options: ProtectOptions<Rest> = {},
): (request: Request, ...rest: Rest) => Promise<Response> {
  const engine = engineOf(gate).attach({ name: 'A fetch handler', routes: false, middleware: false });
  if (typeof handler !== 'function')
    throw new TypeError('protect takes a handler: write protect(gate, (request, principal) => ...).');
  return async (request, ...rest) => {
    const arrival = { incoming: incomingOf(rest[0]), connection: options.connection?.(request, ...rest) };
    const scope = await FetchRequestScope.begin(engine, false, request, arrival);
    if (scope.answer) return scope.answer;
    try {
      return scope.finish(await runInRequest(scope, () => handler(scope.request, scope.exchange.principal, ...rest)));
    } catch (error) {
      if (error instanceof AccessDeniedError) return scope.finish(error.getResponse());
      scope.fail();
      throw error;
    }
  };
}
