import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Refusal } from '../../contracts/decision.js';
import { originForm, pathOf, searchOf } from '../../http/target.js';
import type { PathSettings } from '../../match/readings.js';
import { andThen } from '../../util/maybe-promise.js';
import { misreadTarget } from '../core/absolute-target.js';
import type { NodeRequestScope } from '../core/node-request-scope.js';
import { contradiction, type ExpressApp, stalePrefix } from './internals.js';

export interface ExpressRequest extends IncomingMessage {
  readonly app?: ExpressApp;
  readonly baseUrl?: string;
  readonly params?: Record<string, unknown>;
  readonly body?: unknown;
  originalUrl?: string;
}

export type ExpressMiddleware = (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void;

const faults = new WeakMap<PathSettings, WeakMap<ExpressApp, string | undefined>>();

// Middleware first sees its application when a request arrives.
function routerFault(paths: PathSettings, app: ExpressApp): string | undefined {
  const known = faults.get(paths) ?? new WeakMap<ExpressApp, string | undefined>();
  if (!known.has(app)) {
    const fault = contradiction(paths, app);
    faults.set(paths, known.set(app, fault));
    if (fault) process.emitWarning(fault, 'GatechainWarning');
  }
  return known.get(app);
}

function faultOf(scope: NodeRequestScope, req: ExpressRequest): Refusal | undefined {
  const { paths } = scope.plan.firewall;
  const reason = (paths.case ?? paths.trailingSlash) && req.app && routerFault(paths, req.app);
  if (reason) return { code: 'internal', reason };
  return req.originalUrl?.startsWith('/') ? undefined : misreadTarget(req.originalUrl, req.app?._router !== undefined);
}

/** Decides the request as it now stands in Express, and answers it or calls `proceed`. `mounted` is the middleware that calls. */
export function decideInExpress(
  scope: NodeRequestScope,
  res: ServerResponse,
  proceed: () => void,
  mounted: unknown,
): void {
  const req: ExpressRequest = scope.req;
  const target = routedTarget(req);
  const isRewritten =
    req.baseUrl && pathOf(target) !== pathOf(scope.firstTarget ?? originForm(req.originalUrl ?? '') ?? '');
  const fault = faultOf(scope, req) ?? (isRewritten ? stalePrefix(req.app, req.baseUrl, mounted) : undefined);
  void andThen(scope.decide(target, fault), () => scope.proceed(proceed, res));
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
