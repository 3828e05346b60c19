import type { ServerResponse } from 'node:http';
import type { Context, MiddlewareHandler } from 'hono';
import type { matchedRoutes } from 'hono/route';
import type { Answer, Refusal } from '../../contracts/decision.js';
import { type Engine, engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import { originForm, pathOf, searchOf } from '../../http/target.js';
import { percentEncode } from '../../match/characters.js';
import { UNDECLARED_ROUTE, UNGUARDED_RESPONSE } from '../../pipeline/access/guard.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { hiddenField } from '../../util/hidden-field.js';
import { toResponse } from '../core/access-denied.js';
import { runInRequest } from '../core/current-request.js';
import {
  type ArrivalInfo,
  type Connection,
  FetchRequestScope,
  incomingOf,
  rewriteInScope,
} from '../core/fetch-request-scope.js';
import { missingGateError } from '../core/node-request-scope.js';
import { replaceWhenWritten } from '../core/response-hooks.js';
import { compileRouteCheck, refuseUnguarded } from '../core/route-access.js';
import { hasRouteRule, warnAndRefuse } from '../core/setup-checks.js';
import { assertUseCoversAllPaths, beforeEachHandler, findRouteProblem, unwrapHandler } from './internals.js';

export type { Access, Gate, Principal } from '../../index.js';
export type { Connection };

declare module 'hono' {
  interface ContextVariableMap {
    /** Who is calling. Set by gatechain's `protect`. */
    principal: Principal;
  }
}

/** Options of `protect`. */
export interface ProtectOptions {
  /**
   * Returns the peer's address, the local port and whether TLS is used, which a `Request` lacks. Default: read from
   * Node's socket under @hono/node-server. Elsewhere the address is unknown, and a request that meets an `ip` test gets
   * 400.
   */
  readonly connection?: (c: Context) => Connection | undefined;
}

const scopes = hiddenField<Context, FetchRequestScope>();
const headersBeforeRefusal = new WeakMap<Context, Headers>();
const allowMiddleware = new WeakSet<object>();

/**
 * If a custom `getPath` makes Hono route on a path other than the URL's, returns that path as the target. Returns a refusal if
 * Hono's `strict` contradicts the policy.
 */
function routedTarget({ req }: Context, { current: { plan } }: Engine): Pick<ArrivalInfo, 'target' | 'refusal'> {
  const url = originForm(req.url) ?? '';
  const sentPath = pathOf(url);
  const { trailingSlash } = plan.firewall.paths;
  const hasTrailingSlash = sentPath.length > 1 && sentPath.endsWith('/');
  if (hasTrailingSlash && trailingSlash && (trailingSlash === 'significant') !== req.path.endsWith('/')) {
    const reason = `the policy says paths.trailingSlash: ${trailingSlash}, which Hono's \`strict\` contradicts`;
    return { refusal: { code: 'internal', reason } };
  }
  if (req.path === sentPath) return {};
  // Hono has decoded all but the reserved characters and `%25`.
  const encode = (path: string): string => path.replace(/[^!-~]+/gu, percentEncode);
  const decode = (path: string): string =>
    Buffer.from(unescape(encode(path)).replace(/(.)\/$/s, '$1'), 'latin1').toString();
  return decode(req.path) === decode(sentPath) ? {} : { target: encode(req.path) + searchOf(url) };
}

type Routes = ReturnType<typeof matchedRoutes>;

// Imported when a request first matches a rule with `access: route`.
let honoRouteModule: Promise<{ matchedRoutes: typeof matchedRoutes }> | undefined;

/**
 * Hono lists handlers, not routes, so neighbours with the same method and path count as one route. `use` and `all` look
 * alike in that list (method `ALL`), so such a handler counts as middleware if it takes `next`.
 */
function isUndeclaredRoute(routes: Routes, index: number): boolean {
  const route = routes[index];
  if (route === undefined || (route.method === 'ALL' && unwrapHandler(route.handler).length > 1)) return false;
  for (
    let position = index;
    routes[position]?.method === route.method && routes[position]?.path === route.path;
    position--
  ) {
    if (allowMiddleware.has(unwrapHandler(routes[position]?.handler as object))) return false;
  }
  return true;
}

function refuseUndeclaredRoutes(c: Context, routes: Routes, refuse: () => Response | undefined): void {
  beforeEachHandler(c, (index) => {
    const response = isUndeclaredRoute(routes, index) && refuse();
    if (!response) return;
    throw Object.assign(new Error('The route declares no access.'), {
      status: 403,
      getResponse: () => response.clone(),
    });
  });
}

/** Clears `c.res` first, since Hono would otherwise copy the old response's headers onto the new one. */
function replaceResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/**
 * Returns middleware for Hono 4 and 5 that applies the gate's policy to every request and sets `c.get('principal')`.
 * Mount it before the routes. Throws a `PolicyError` if the policy has a `middleware` filter or `paths.case:
 * insensitive`.
 *
 * @example
 * ```ts
 * import { protect } from 'gatechain/hono';
 * import { Hono } from 'hono';
 *
 * const app = new Hono();
 * app.use(protect(gate));
 * app.get('/me', (c) => c.json({ anonymous: c.get('principal').anonymous }));
 * ```
 */
export function protect(gate: Gate, options: ProtectOptions = {}): MiddlewareHandler {
  const engine = engineOf(gate).attach({ name: 'Hono', routes: true, middleware: false, paths: { case: 'sensitive' } });
  assertUseCoversAllPaths();
  let versionCheck: Promise<Refusal | undefined> | undefined;
  const refusalForVersion = (): Promise<Refusal | undefined> =>
    (versionCheck ??= findRouteProblem().then(warnAndRefuse));
  // The check is asynchronous, so it cannot make `protect` throw. It begins now, or on the first request after a reload adds `access: route`.
  if (hasRouteRule(engine.current.plan)) void refusalForVersion();
  return async (c, next) => {
    const outer = scopes.get(c);
    for (let other = outer; other; other = other.outer) if (other.engine === engine) return next();
    const refusal = hasRouteRule(engine.current.plan) ? await refusalForVersion() : undefined;
    const arrival = {
      incoming: incomingOf(c.env),
      connection: options.connection?.(c),
      hostRequest: { native: c, user: (): unknown => c.get('user') },
      ...(refusal ? { refusal } : routedTarget(c, engine)),
    };
    const scope = await FetchRequestScope.begin(engine, true, c.req.raw, arrival);
    if (scope.answer) return scope.answer;
    const { exchange } = scope;
    scope.outer = outer;
    scopes.set(c, scope);
    c.req.raw = scope.request;
    c.set('principal', exchange.principal);
    const earlierHeaders = exchange.awaitsRoute ? c.newResponse(null).headers : undefined;
    let isRunning = true;
    if (earlierHeaders) {
      honoRouteModule ??= import('hono/route');
      refuseUndeclaredRoutes(c, (await honoRouteModule).matchedRoutes(c), () => {
        const answer = refuseUnguarded(scope, UNDECLARED_ROUTE);
        return answer && toResponse(answer);
      });
      // Middleware can also write to Node's own response.
      const outgoing: ServerResponse | undefined = arrival.incoming && c.env.outgoing;
      const mustReplace = (status: number): boolean => isRunning && exchange.awaitsRoute && status < 400;
      if (outgoing)
        replaceWhenWritten(outgoing, (status) =>
          mustReplace(status) ? refuseUnguarded(scope, UNGUARDED_RESPONSE) : undefined,
        );
    }
    try {
      await runInRequest(scope, next);
    } catch (error) {
      if (exchange.overruled === undefined) {
        scope.fail();
        throw error;
      }
    } finally {
      isRunning = false;
    }
    if (!exchange.overruled && !c.finalized) return scope.end();
    if (!exchange.overruled && exchange.awaitsRoute && c.res.status < 400 && !scope.isFromRewrite(c.res))
      refuseUnguarded(scope, UNGUARDED_RESPONSE);
    const answer: Answer | undefined = exchange.overruled;
    return replaceResponse(
      c,
      answer
        ? scope.finish(toResponseWithHeaders(earlierHeaders ?? headersBeforeRefusal.get(c), answer), true)
        : scope.finish(c.res),
    );
  };
}

/** Adds the headers that middleware had set before the refusal, as Hono does for any response. */
function toResponseWithHeaders(earlierHeaders: Headers | undefined, answer: Answer): Response {
  const response = toResponse(answer);
  for (const [name, value] of earlierHeaders ?? []) {
    if (name === 'set-cookie' || !(name in answer.headers || answer.withoutHeaders.includes(name)))
      response.headers.append(name, value);
  }
  return response;
}

/**
 * Returns a request for another URL of the same origin. Pass it to `app.fetch`, where the gate decides it again for the
 * same caller. `method` defaults to that of the current request. Call it before the body is read.
 *
 * @example
 * ```ts
 * import { protect, rewrite } from 'gatechain/hono';
 * import { Hono } from 'hono';
 *
 * const app = new Hono();
 * app.use(protect(gate));
 * app.get('/old', (c) => app.fetch(rewrite(c, '/new'), c.env));
 * ```
 */
export function rewrite(c: Context, url: string | URL, method?: string): Request {
  return rewriteInScope(scopes.get(c), c.req.raw, url, method);
}

/**
 * Returns middleware that lets only callers with this access go on. As a route's first middleware, it declares the
 * route's access for a rule with `access: route`. After a `json` or `form` validator, it can also test the validated
 * `body`.
 *
 * @example
 * ```ts
 * import { allow, protect } from 'gatechain/hono';
 * import { Hono } from 'hono';
 *
 * const app = new Hono().use(protect(gate));
 * app.delete('/users/:name', allow({ role: 'ADMIN' }), (c) => c.body(null, 204));
 * ```
 */
export function allow(access: Access): MiddlewareHandler {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  const middleware: MiddlewareHandler = async (c, next) => {
    const scope = scopes.get(c);
    if (scope === undefined) throw missingGateError('allow');
    const body: unknown = c.req.valid('json' as never) ?? c.req.valid('form' as never);
    const answer = await checkRoute(scope, { params: c.req.param(), body });
    if (answer) {
      headersBeforeRefusal.set(c, c.newResponse(null).headers);
      return toResponse(answer);
    }
    return next();
  };
  allowMiddleware.add(middleware);
  return middleware;
}
