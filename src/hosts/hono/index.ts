import type { ServerResponse } from 'node:http';
import type { Context, MiddlewareHandler } from 'hono';
import type { matchedRoutes } from 'hono/route';
import type { Answer, Refusal } from '../../contracts/decision.js';
import { type Engine, engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import { originForm, pathOf, searchOf } from '../../http/target.js';
import { percentEncode } from '../../match/characters.js';
import { NO_ROUTE, UNDECLARED_ROUTE } from '../../pipeline/access/guard.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { toResponse } from '../core/access-denied.js';
import { runInRequest } from '../core/current-request.js';
import { type Arrival, FetchRequestScope, incomingOf, rewritten } from '../core/fetch-request-scope.js';
import { notProtected } from '../core/node-request-scope.js';
import { replaceWhenWritten } from '../core/response-hooks.js';
import { compileRouteCheck } from '../core/route-access.js';
import { hasRouteRule, warnAndRefuse } from '../core/setup-checks.js';
import { beforeEachHandler, findRouteProblem, unwrapHandler } from './internals.js';

declare module 'hono' {
  interface ContextVariableMap {
    /** Who is calling. Set by gatechain's `protect`. */
    principal: Principal;
  }
}

export interface ProtectOptions {
  /** The socket's peer, the local port and TLS. Found by itself with @hono/node-server. */
  readonly connection?: (c: Context) => Arrival['connection'];
}

const visits = new WeakMap<Context, FetchRequestScope>();
const earlierHeaders = new WeakMap<Context, Headers>();
const declarations = new WeakSet<object>();

/** The router's own path counts where `getPath` has made it another than that of the URL. */
function routing({ req }: Context, { current: { plan } }: Engine): Pick<Arrival, 'target' | 'fault'> {
  const url = originForm(req.url) ?? '';
  const sent = pathOf(url);
  const { trailingSlash } = plan.firewall.paths;
  const isSlashed = sent.length > 1 && sent.endsWith('/');
  if (isSlashed && trailingSlash && (trailingSlash === 'significant') !== req.path.endsWith('/')) {
    const reason = `the policy says paths.trailingSlash: ${trailingSlash}, which Hono's \`strict\` contradicts`;
    return { fault: { code: 'internal', reason } };
  }
  if (req.path === sent) return {};
  // Hono has decoded all but the reserved characters and `%25`.
  const encoded = (path: string): string => path.replace(/[^!-~]+/gu, percentEncode);
  const decoded = (path: string): string =>
    Buffer.from(unescape(encoded(path)).replace(/(.)\/$/s, '$1'), 'latin1').toString();
  return decoded(req.path) === decoded(sent) ? {} : { target: encoded(req.path) + searchOf(url) };
}

type Routes = ReturnType<typeof matchedRoutes>;

// Loaded when a rule first leaves a request to its route.
let routeHelper: Promise<{ matchedRoutes: typeof matchedRoutes }> | undefined;

/** Hono lists each handler by itself. `use` and `all` look alike, so there a function that takes `next` is middleware. */
function isUndeclaredRoute(routes: Routes, index: number): boolean {
  const route = routes[index];
  if (route === undefined || (route.method === 'ALL' && unwrapHandler(route.handler).length > 1)) return false;
  for (let at = index; routes[at]?.method === route.method && routes[at]?.path === route.path; at--) {
    if (declarations.has(unwrapHandler(routes[at]?.handler as object))) return false;
  }
  return true;
}

function closeUndeclaredRoutes(c: Context, routes: Routes, refuse: () => Response): void {
  beforeEachHandler(c, (index) => {
    if (!isUndeclaredRoute(routes, index)) return;
    const response = refuse();
    throw Object.assign(new Error('The route declares no access.'), {
      status: 403,
      getResponse: () => response.clone(),
    });
  });
}

/** Without the first step, Hono would copy the headers of the response before. */
function replaceResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/** Middleware for Hono 4 and 5. Mount it before the routes. */
export function protect(gate: Gate, options: ProtectOptions = {}): MiddlewareHandler {
  const engine = engineOf(gate).attach({ name: 'Hono', routes: true, middleware: false, paths: { case: 'sensitive' } });
  let versionCheck: Promise<Refusal | undefined> | undefined;
  const refusalForVersion = (): Promise<Refusal | undefined> =>
    (versionCheck ??= findRouteProblem().then(warnAndRefuse));
  // The check is asynchronous, so it cannot stop the start. It begins now, or else after a reload that adds `access: route`.
  if (hasRouteRule(engine.current.plan)) void refusalForVersion();
  return async (c, next) => {
    const outer = visits.get(c);
    for (let other = outer; other; other = other.outer) if (other.engine === engine) return next();
    const refusal = hasRouteRule(engine.current.plan) ? await refusalForVersion() : undefined;
    const arrival = {
      incoming: incomingOf(c.env),
      connection: options.connection?.(c),
      ...(refusal ? { fault: refusal } : routing(c, engine)),
    };
    const scope = await FetchRequestScope.begin(engine, true, c.req.raw, arrival);
    if (scope.answer) return scope.answer;
    const { exchange } = scope;
    scope.outer = outer;
    visits.set(c, scope);
    c.req.raw = scope.request;
    c.set('principal', exchange.principal);
    const before = exchange.awaitsRoute ? c.newResponse(null).headers : undefined;
    let isRunning = true;
    if (before) {
      routeHelper ??= import('hono/route');
      closeUndeclaredRoutes(c, (await routeHelper).matchedRoutes(c), () =>
        toResponse(engine.overrule(exchange, UNDECLARED_ROUTE)),
      );
      // Middleware can also write to Node's own response.
      const outgoing: ServerResponse | undefined = arrival.incoming && c.env.outgoing;
      const isHeld = (status: number): boolean => isRunning && exchange.awaitsRoute && status < 400;
      if (outgoing)
        replaceWhenWritten(outgoing, (status) => (isHeld(status) ? engine.overrule(exchange, NO_ROUTE) : undefined));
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
      engine.overrule(exchange, NO_ROUTE);
    const answer: Answer | undefined = exchange.overruled;
    return replaceResponse(
      c,
      answer ? scope.finish(refusalWith(before ?? earlierHeaders.get(c), answer), true) : scope.finish(c.res),
    );
  };
}

/** With the headers that middleware had set before the refusal, as Hono gives them to any response. */
function refusalWith(before: Headers | undefined, answer: Answer): Response {
  const response = toResponse(answer);
  for (const [name, value] of before ?? []) {
    if (name === 'set-cookie' || !(name in answer.headers || answer.withoutHeaders.includes(name)))
      response.headers.append(name, value);
  }
  return response;
}

/** A request for another target, which the gate decides again for the same caller. Give it to `app.fetch`. */
export function rewrite(c: Context, url: string | URL, method?: string): Request {
  return rewritten(visits.get(c), c.req.raw, url, method);
}

/** As a route's first middleware, declares its access. After a validator, it can also test the `body` that it has passed. */
export function allow(access: Access): MiddlewareHandler {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  const declaration: MiddlewareHandler = async (c, next) => {
    const scope = visits.get(c);
    if (scope === undefined) throw notProtected('allow');
    const body: unknown = c.req.valid('json' as never) ?? c.req.valid('form' as never);
    const answer = await checkRoute(scope, { params: c.req.param(), body });
    if (answer) {
      earlierHeaders.set(c, c.newResponse(null).headers);
      return toResponse(answer);
    }
    return next();
  };
  declarations.add(declaration);
  return declaration;
}
