import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Refusal } from '../decision/decision.js';
import { refusalReply } from '../decision/reply.js';
import { RequestView } from '../decision/request-view.js';
import { NO_EDITS } from '../decision/response-headers.js';
import { badPath } from '../decision/screen.js';
import type { Gate } from '../gate/gate.js';
import { bareQueryName } from '../match/request.js';
import { originForm, pathOf, searchOf } from '../match/target.js';
import type { Principal } from '../policy/principal.js';
import { contradiction, type ExpressApp, misreadsTarget } from './express-router.js';
import { expectGate, guard, sendReply, toGateRequest, withSearchOf } from './node-http.js';

declare global {
  namespace Express {
    interface Request {
      /** Who is calling. Set by gatechain's `protect`. */
      readonly principal: Principal;
    }
  }
}

interface ExpressRequest extends IncomingMessage {
  readonly app?: ExpressApp;
  readonly baseUrl?: string;
  originalUrl?: string;
  query?: unknown;
}

const MISREAD = badPath('This path must be sent by itself, not as an absolute URL.');

/** Middleware for Express 4 and 5. Mount it before the body parsers and the routes. */
export function protect(gate: Gate): (req: IncomingMessage, res: ServerResponse, next: () => void) => void {
  expectGate(gate);
  const faults = new WeakMap<ExpressApp, string | undefined>();

  // Middleware first sees its application when a request arrives.
  function routerFault(app: ExpressApp): string | undefined {
    if (!faults.has(app)) {
      const fault = contradiction(gate.paths, app);
      faults.set(app, fault);
      if (fault) process.emitWarning(fault, 'GatechainWarning');
    }
    return faults.get(app);
  }

  function refusalOf(req: ExpressRequest): Refusal | undefined {
    const reason = (gate.paths.case ?? gate.paths.trailingSlash) && req.app && routerFault(req.app);
    if (reason) return { code: 'internal', reason };
    return misreadsTarget(req) ? MISREAD : undefined;
  }

  return (req: ExpressRequest, res, next) => {
    const target = routedTarget(req);
    const refusal = refusalOf(req);
    if (refusal) {
      sendReply(res, refusalReply(refusal, new RequestView(toGateRequest(req, target)), NO_EDITS));
      return;
    }
    guard(gate, req, res, target, (queryChanged) => {
      if (queryChanged) forgetRemovedQuery(req, target);
      next();
    });
  };
}

/** The full target that the router will act on, after any mount prefix and any earlier rewrite of `req.url`. */
function routedTarget(req: ExpressRequest): string {
  const { baseUrl, url = '' } = req;
  if (!baseUrl) return url;
  const rest = originForm(url);
  if (rest === undefined) return url;
  const [sent, below] = [pathOf(originForm(req.originalUrl ?? '') ?? ''), pathOf(rest)];
  // Mounting adds a slash to `/api`, and Express 4 swallows one of `/api//x`. Neither is a rewrite.
  const onlyMounted = (below === '/' && sent === baseUrl) || sent === `${baseUrl}/${below}`;
  return onlyMounted ? sent + searchOf(rest) : baseUrl + rest;
}

/** Express keeps the target twice, and Express 4 has parsed the query before any middleware runs. */
function forgetRemovedQuery(req: ExpressRequest, before: string): void {
  const url = req.url ?? '';
  if (req.originalUrl !== undefined) req.originalUrl = withSearchOf(url, req.originalUrl);
  if (!Object.hasOwn(req, 'query') || typeof req.query !== 'object' || req.query === null) return;
  const [earlier, now] = [new URLSearchParams(searchOf(before)), new URLSearchParams(searchOf(url))];
  for (const name of new Set(earlier.keys())) {
    if (earlier.getAll(name).length === now.getAll(name).length) continue;
    for (const key of [name, bareQueryName(name)]) {
      if (now.has(key)) Reflect.set(req.query, key, now.get(key));
      else Reflect.deleteProperty(req.query, key);
    }
  }
}
