import type { IncomingMessage, ServerResponse } from 'node:http';
import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { andThen } from '../../util/maybe-promise.js';
import { assertHeadersEditable } from '../core/internals.js';
import { sendResponse } from '../core/node-messages.js';
import { type NodeRequestScope, openNodeScope, requireNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import type { ExpressMiddleware } from './internals.js';
import { decideInExpress, type ExpressRequest } from './mount.js';
import { allowMiddleware, closeUndeclaredRoutes, gateMiddleware, refusalForRoutes } from './routes.js';

declare global {
  namespace Express {
    interface Request {
      /** Who is calling. Set by gatechain's `protect`. */
      readonly principal: Principal;
    }
  }
}

function decideAndGoOn(scope: NodeRequestScope, res: ServerResponse, next: () => void, caller: unknown): void {
  decideInExpress(
    scope,
    res,
    () => (scope.exchange.awaitsRoute ? closeUndeclaredRoutes(scope, res, next, caller) : next()),
    caller,
    refusalForRoutes(scope),
  );
}

/** Middleware for Express 4 and 5. Mount it before the body parsers and the routes. */
export function protect(gate: Gate): ExpressMiddleware {
  const engine = engineOf(gate).attach({ name: 'Express', routes: true, middleware: true });
  assertHeadersEditable();
  const gatechain: ExpressMiddleware = (req, res, next) =>
    decideAndGoOn(openNodeScope(engine, req, res, true), res, next, gatechain);
  gateMiddleware.add(gatechain);
  return gatechain;
}

/** As a route's first middleware, declares its access. Later in a route, it can also test the parsed `body`. */
export function allow(access: Access): ExpressMiddleware {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  const declaration: ExpressMiddleware = (req: ExpressRequest, res, next) => {
    const scope = requireNodeScope(req, 'allow');
    void andThen(checkRoute(scope, { params: req.params, body: req.body }), (answer) =>
      answer ? sendResponse(res, answer) : scope.enter(next),
    );
  };
  allowMiddleware.add(declaration);
  return declaration;
}

/** After a change of `req.url` or `req.method`: calls `next` only if the same caller may have the new target. */
export function decideAgain(req: IncomingMessage, res: ServerResponse, next: () => void): void {
  decideAndGoOn(requireNodeScope(req, 'decideAgain'), res, next, undefined);
}
