import type { IncomingMessage } from 'node:http';
import { UNDECLARED_ROUTE } from '../../pipeline/access/guard.js';
import { sendResponse } from '../core/node-messages.js';
import { findNodeScope } from '../core/node-request-scope.js';
import type { ExpressMiddleware } from './mount.js';

interface Layer {
  readonly method?: string;
  readonly handle: unknown;
}

interface Route {
  stack: readonly Layer[];
  readonly methods: Readonly<Record<string, boolean>>;
}

type LayerClass = new (path: string, options: object, handle: ExpressMiddleware) => Layer;

/** What `allow` has made. */
export const declarations = new WeakSet<object>();
/** The gate's own middleware, which may stand before a declaration. */
export const gateMiddleware = new WeakSet<object>();

const closed = new WeakSet<Route>();

function isDeclared({ stack, methods }: Route, { method = '' }: IncomingMessage): boolean {
  const name = method === 'HEAD' && !methods.head ? 'get' : method.toLowerCase();
  const first = stack.find((layer) => (layer.method ?? name) === name && !gateMiddleware.has(layer.handle as object));
  return first === undefined || declarations.has(first.handle as object);
}

function doorOf(route: Route): ExpressMiddleware {
  return (req, res, next) => {
    const scope = findNodeScope(req);
    if (!scope?.isLeftToRoute || isDeclared(route, req)) next();
    else sendResponse(res, scope.overrule(UNDECLARED_ROUTE));
  };
}

function close(route: Route | undefined): void {
  const first = route?.stack?.[0];
  if (route === undefined || first === undefined || closed.has(route)) return;
  closed.add(route);
  const door = doorOf(route);
  gateMiddleware.add(door);
  // A new list, since requests that are under way count their steps in the old one.
  route.stack = [new (first.constructor as LayerClass)('/', {}, door), ...route.stack];
}

/**
 * Every router names a route in `req.route` before it runs it, so a route is met there however deep and however late it was
 * added. `mounted` is the middleware that calls, which may itself stand in a route.
 */
export function closeUndeclaredRoutes(...[req, res, next, mounted]: [...Parameters<ExpressMiddleware>, unknown]): void {
  let current = (req as { route?: Route }).route;
  Object.defineProperty(req, 'route', {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(route: Route | undefined) {
      close(route);
      current = route;
    },
  });
  if (current?.stack.some(({ handle }) => handle === mounted)) doorOf(current)(req, res, next);
  else next();
}
