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
import { guardUpgrade, isUpgradeWithoutResponse } from '../core/upgrade.js';
import { useDictionaryMode } from './dictionary-mode.js';
import type { ExpressMiddleware } from './internals.js';
import { decideInExpress, type ExpressRequest } from './mount.js';
import { watchMountOrder } from './mount-order.js';
import { allowMiddleware, closeUndeclaredRoutes, gateMiddleware, refusalForRoutes } from './routes.js';

export type { Access, Gate, Principal } from '../../index.js';
export type { ExpressMiddleware };

declare global {
  namespace Express {
    interface Request {
      /** Who is calling. Set by gatechain's `protect`. */
      readonly principal: Principal;
    }
  }
}

function decideAndContinue(scope: NodeRequestScope, res: ServerResponse, next: () => void, caller: unknown): void {
  decideInExpress(
    scope,
    res,
    () => (scope.exchange.awaitsRoute ? closeUndeclaredRoutes(scope, res, next, caller) : next()),
    caller,
    refusalForRoutes(scope),
  );
}

/**
 * Returns middleware for Express 4 and 5 that applies the gate's policy to every request and sets `req.principal`.
 * Mount it before body parsers and routes. Throws a `PolicyError` if the policy needs something that Express cannot do.
 *
 * @example
 * ```ts
 * import express from 'express';
 * import { protect } from 'gatechain/express';
 *
 * const app = express();
 * app.use(protect(gate));
 * app.get('/me', (req, res) => res.json(req.principal));
 * ```
 */
export function protect(gate: Gate): ExpressMiddleware {
  const engine = engineOf(gate).attach({ name: 'Express', routes: true, middleware: true });
  assertHeadersEditable();
  const gatechain: ExpressMiddleware = (req, res, next) => {
    if (isUpgradeWithoutResponse(req, res)) return void guardUpgrade(engine, req, req.socket, next);
    useDictionaryMode(req, res);
    decideAndContinue(openNodeScope(engine, req, res, true), res, next, gatechain);
  };
  gateMiddleware.add(gatechain);
  watchMountOrder();
  return gatechain;
}

/**
 * Returns middleware that lets only callers with this access go on. As a route's first middleware, it declares the
 * route's access for a rule with `access: route`. After a body parser, it can also test the parsed `body`.
 *
 * @example
 * ```ts
 * import express from 'express';
 * import { allow, protect } from 'gatechain/express';
 *
 * const app = express().use(protect(gate));
 * app.delete('/users/:name', allow({ role: 'ADMIN' }), (_req, res) => res.sendStatus(204));
 * ```
 */
export function allow(access: Access): ExpressMiddleware {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  const middleware: ExpressMiddleware = (req: ExpressRequest, res, next) => {
    const scope = requireNodeScope(req, 'allow');
    void andThen(checkRoute(scope, { params: req.params, body: req.body }), (answer) =>
      answer ? sendResponse(res, answer) : scope.enter(next),
    );
  };
  allowMiddleware.add(middleware);
  return middleware;
}

/**
 * Decides the request again after a change of `req.url` or `req.method`. Calls `next` if the same caller may have the
 * new target, and otherwise sends the refusal.
 *
 * @example
 * ```ts
 * import express from 'express';
 * import { decideAgain, protect } from 'gatechain/express';
 *
 * const app = express().use(protect(gate));
 * app.get('/old', (req, res, next) => {
 *   req.url = '/new';
 *   decideAgain(req, res, next);
 * });
 * ```
 */
export function decideAgain(req: IncomingMessage, res: ServerResponse, next: () => void): void {
  decideAndContinue(requireNodeScope(req, 'decideAgain'), res, next, undefined);
}
