import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { andThen } from '../../util/maybe-promise.js';
import { requireNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { checkEncapsulationIsSkipped, withoutEncapsulation } from './internals.js';
import { hookForFastify, sendInFastify } from './mount.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Who is calling. Set by gatechain's `protect`. */
    readonly principal: Principal;
  }
  interface FastifyContextConfig {
    /** Who may call this route. gatechain asks it before the body is read. */
    access?: Access;
  }
}

/** A plugin that guards every route of the instance that registers it, and of its plugins. */
export function protect(gate: Gate): FastifyPluginAsync {
  const engine = engineOf(gate);
  return withoutEncapsulation(async (app) => {
    app.addHook('onRequest', hookForFastify(app, engine, false));
    checkEncapsulationIsSkipped(app);
  });
}

/** A `preValidation` or `preHandler` hook, for an access that tests the parsed `body`. */
export function allow(access: Access): (request: FastifyRequest, reply: FastifyReply, done: () => void) => void {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  return (request, reply, done) => {
    const scope = requireNodeScope(request.raw, 'allow');
    void andThen(checkRoute(scope, { params: request.params, body: request.body }), (answer) =>
      answer ? sendInFastify(reply, answer) : scope.enter(done),
    );
  };
}
