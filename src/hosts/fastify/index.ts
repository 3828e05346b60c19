import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { andThen } from '../../util/maybe-promise.js';
import { requireNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { checkEncapsulationIsSkipped, withoutEncapsulation } from './internals.js';
import { createRequestHook, sendFastifyReply } from './mount.js';

export type { Access, Gate, Principal } from '../../index.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Who is calling. Set by gatechain's `protect`. */
    readonly principal: Principal;
  }
  interface FastifyContextConfig {
    /**
     * Who may call this route. gatechain checks it before the body is read. Without it, a rule with `access: route`
     * refuses everyone.
     */
    access?: Access;
  }
}

/**
 * Returns a plugin that applies the gate's policy to every route of the instance that registers it, and of that
 * instance's plugins, and sets `request.principal`. Registering fails with a `PolicyError` if the policy's `paths`
 * contradicts the router.
 *
 * @example
 * ```ts
 * import Fastify from 'fastify';
 * import { protect } from 'gatechain/fastify';
 *
 * const app = Fastify();
 * await app.register(protect(gate));
 * app.get('/admin', { config: { access: { role: 'ADMIN' } } }, async (request) => request.principal);
 * ```
 */
export function protect(gate: Gate): FastifyPluginAsync {
  const engine = engineOf(gate);
  return withoutEncapsulation(async (app) => {
    app.addHook('onRequest', createRequestHook(app, engine, false));
    checkEncapsulationIsSkipped(app);
  });
}

/**
 * Returns a `preValidation` or `preHandler` hook that lets only callers with this access go on. Use it for an access
 * that tests the parsed `body`, and `config.access` for any other.
 *
 * @example
 * ```ts
 * import Fastify from 'fastify';
 * import { allow, protect } from 'gatechain/fastify';
 *
 * const app = Fastify();
 * await app.register(protect(gate));
 * const preHandler = allow({ when: 'has(body.owner) && body.owner == principal.name' });
 * app.post('/notes', { config: { access: 'authenticated' }, preHandler }, async () => 'Saved');
 * ```
 */
export function allow(access: Access): (request: FastifyRequest, reply: FastifyReply, done: () => void) => void {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  return (request, reply, done) => {
    const scope = requireNodeScope(request.raw, 'allow');
    void andThen(checkRoute(scope, { params: request.params, body: request.body }), (answer) =>
      answer ? sendFastifyReply(reply, answer) : scope.enter(done),
    );
  };
}
