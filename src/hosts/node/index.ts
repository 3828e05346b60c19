import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import type { Principal } from '../../policy/principal.js';
import { andThen } from '../../util/maybe-promise.js';
import { responseForError } from '../core/access-denied.js';
import {
  assertHeadersEditable,
  assertUpgradesGuardable,
  createUpgradeResponse,
  hasPendingResponse,
  releaseUpgradeSocket,
} from '../core/internals.js';
import { sendResponse } from '../core/node-messages.js';
import { type NodeRequestScope, openNodeScope, requireNodeScope } from '../core/node-request-scope.js';
import { guardedServers } from '../core/upgrade-watch.js';

export type ProtectedRequest = IncomingMessage & { readonly principal: Principal };

type Handler = (req: ProtectedRequest, res: ServerResponse) => unknown;

function decideAndHandle(scope: NodeRequestScope, handler: Handler): void {
  const { req, res } = scope;
  const refuse = (error: unknown): void => {
    const reply = responseForError(error);
    if (reply === undefined) throw error;
    sendResponse(res, reply);
  };
  const handle = (): void => {
    try {
      const result = handler(req as ProtectedRequest, res);
      if (result instanceof Promise) result.catch(refuse);
    } catch (error) {
      refuse(error);
    }
  };
  void andThen(scope.decide(req.url ?? ''), () => scope.proceed(handle));
}

/** A listener for `createServer` that calls `handler` only for the requests that the gate lets through. */
export function protect(gate: Gate, handler: Handler): (req: IncomingMessage, res: ServerResponse) => void {
  const engine = engineOf(gate).attach({ name: "Node's own server", routes: false, middleware: true });
  if (typeof handler !== 'function')
    throw new TypeError('protect takes a handler: write protect(gate, (req, res) => ...).');
  assertHeadersEditable();
  return (req, res) => decideAndHandle(openNodeScope(engine, req, res, false), handler);
}

/** After a change of `req.url` or `req.method`: calls `handler` only if the same caller may have the new target. */
export function decideAgain(req: IncomingMessage, _res: ServerResponse, handler: Handler): void {
  decideAndHandle(requireNodeScope(req, 'decideAgain'), handler);
}

/** Has the server's `upgrade` listeners, present and future, called only for the requests that the gate lets through. */
export function protectUpgrades(gate: Gate, server: Server): void {
  const engine = engineOf(gate, 'protectUpgrades');
  if (typeof server?.listen !== 'function' || typeof server.address !== 'function')
    throw new TypeError('protectUpgrades takes the HTTP server, which is what app.listen(...) returns.');
  assertHeadersEditable();
  assertUpgradesGuardable();
  guardedServers.add(server);
  const emit: (event: string, ...args: unknown[]) => boolean = server.emit;
  server.emit = (event: string, ...args: unknown[]): boolean => {
    if (event !== 'upgrade') return emit.call(server, event, ...args);
    const [req, socket] = args as [IncomingMessage, Socket];
    // Node has taken its own listener off, and a client may leave while the gate waits.
    socket.on('error', () => undefined);
    if (hasPendingResponse(socket)) {
      socket.destroy();
      return true;
    }
    const res = createUpgradeResponse(req, socket);
    res.on('finish', () => socket.destroySoon());
    const scope = openNodeScope(engine, req, res, false);
    void andThen(scope.decide(req.url ?? ''), () =>
      scope.proceed(() => {
        if (socket.destroyed) return;
        releaseUpgradeSocket(res, socket);
        res.statusCode = 101;
        res.emit('close');
        emit.call(server, event, ...args);
      }),
    );
    return true;
  };
}
