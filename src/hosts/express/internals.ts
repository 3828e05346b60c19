import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { PathSettings } from '../../match/readings.js';
import { oldPackageMessage } from '../../util/old-package.js';
import { unsupportedVersion } from '../core/setup-checks.js';

// Every use of Express's private or undocumented API.

const VERSIONS_TRIED = '4.22, 5.3';

/** Middleware for Express 4 and 5, typed without `@types/express`. */
export type ExpressMiddleware = (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void;

/** Express 4 keeps its router in `_router`, and Express 5 in `router`. */
export interface ExpressApp {
  readonly _router?: unknown;
  readonly router?: unknown;
  readonly parent?: unknown;
  readonly route?: unknown;
  enabled?(setting: string): boolean;
}

interface Router {
  readonly caseSensitive?: boolean;
  readonly strict?: boolean;
  readonly stack?: readonly Layer[];
  route(path: string): Route;
  handle: ExpressMiddleware;
}

export interface Route {
  stack: readonly Layer[];
  readonly methods: Readonly<Record<string, boolean>>;
  get(handler: ExpressMiddleware): Route;
  post(handler: ExpressMiddleware): Route;
}

/** One entry of a router's or a route's `stack`. */
interface Layer {
  /** A middleware, a handler or a nested router. */
  readonly handle: object;
  readonly route?: Route;
  readonly method?: string;
  readonly path?: string;
  /** Older routers return a boolean, and leave the matched text in `path`. */
  match(path: string): boolean | { readonly path: string };
}

type LayerClass = new (path: string, options: object, handle: ExpressMiddleware) => Layer;

function routerOf(app: ExpressApp): Router {
  return (app._router ?? app.router) as Router;
}

/** Express 4 reads more absolute-form targets wrongly than Express 5, and has no public version number. */
export function isExpress4(app: ExpressApp | undefined): boolean {
  return app?._router !== undefined;
}

/** Returns a message for Express 3, where `app.route` is the mount path, and later a method. It has no `req.baseUrl`. */
export function findVersionProblem(app: ExpressApp): string | undefined {
  if (typeof app.route !== 'string') return undefined;
  return oldPackageMessage('express', '4', '4', 'hides the prefix under which middleware is mounted');
}

/** Walks the layer stacks, because nested routers do not inherit the application's settings and have no getter for their own. */
export function routerSettingsIn(app: ExpressApp): PathSettings[] {
  const routers = new Set([routerOf(app)]);
  for (const router of routers) {
    for (const { handle } of router.stack?.flatMap((layer) => layer.route?.stack ?? layer) ?? []) {
      if (Array.isArray((handle as Router | undefined)?.stack)) routers.add(handle as Router);
    }
  }
  return Array.from(routers, ({ caseSensitive, strict }) => ({
    case: caseSensitive ? 'sensitive' : 'insensitive',
    trailingSlash: strict ? 'significant' : 'ignored',
  }));
}

/** Whether the application has routes before its last gate, and nothing but error handlers after it. */
export function endsWithGate(app: ExpressApp, gates: WeakSet<object>): boolean {
  // Express knows an error handler by its four parameters.
  const layers = routerOf(app).stack?.filter(({ handle }) => (handle as ExpressMiddleware).length !== 4) ?? [];
  const isRouting = ({ route, handle }: Layer): boolean => route !== undefined || 'stack' in handle;
  const last = layers.at(-1);
  return last !== undefined && gates.has(last.handle) && layers.some(isRouting);
}

/**
 * `app.handle`, called in a mounted router, routes from the top but keeps that router's `baseUrl`. Only the layers of the
 * top-level application tell whether `middleware` is really mounted at `baseUrl`.
 */
export function hasStaleBaseUrl(app: ExpressApp | undefined, baseUrl: string, middleware: unknown): boolean {
  const stack = app && !app.parent ? routerOf(app).stack : undefined;
  const layers = stack?.filter(({ handle }) => handle === middleware) ?? [];
  const matchesBaseUrl = (layer: Layer): boolean => {
    const match = layer.match(baseUrl);
    return match !== false && (match === true ? layer : match).path === baseUrl;
  };
  return layers.length > 0 && !layers.some(matchesBaseUrl);
}

/**
 * Express has no hook before a route runs, but every router assigns `req.route` first. A setter there sees each route, however
 * deeply nested and however late it was added. Returns the route that is running now, if any.
 */
export function beforeEachRoute(req: IncomingMessage, listener: (route: Route) => void): Route | undefined {
  let current = (req as { route?: Route }).route;
  Object.defineProperty(req, 'route', {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(route: Route | undefined) {
      if (route?.stack?.[0]) listener(route);
      current = route;
    },
  });
  return current;
}

/** Reads the route's stack for the handlers that it runs for `method`, to tell whether `allow` comes first. */
export function firstHandlerOf(
  { stack, methods }: Route,
  method: string,
  skipped: WeakSet<object>,
): object | undefined {
  const name = method === 'HEAD' && !methods.head ? 'get' : method.toLowerCase();
  return stack.find((layer) => (layer.method ?? name) === name && !skipped.has(layer.handle))?.handle;
}

export function routeContains(route: Route, handler: unknown): boolean {
  return route.stack.some(({ handle }) => handle === handler);
}

/** The public API can only append to a route, and `Layer` is not exported. The route must not be empty. */
export function prependToRoute(route: Route, middleware: ExpressMiddleware): void {
  const Layer = route.stack[0]?.constructor as LayerClass;
  // A new array, because requests in progress hold an index into the old one.
  route.stack = [new Layer('/', {}, middleware), ...route.stack];
}

function findProblem(app: ExpressApp, problem: string, works: (router: Router) => unknown): string | undefined {
  // An Express application is a function. Other frameworks that run Express middleware have none of these internals.
  if (typeof app !== 'function') return undefined;
  try {
    if (works(routerOf(app))) return undefined;
  } catch {
    // Reported below.
  }
  return unsupportedVersion('Express', problem, VERSIONS_TRIED);
}

/** Returns a message if the application's router lacks what `routerSettingsIn` and `hasStaleBaseUrl` read. */
export function findRouterProblem(app: ExpressApp): string | undefined {
  return findProblem(
    app,
    "its router's settings and layers cannot be read",
    (router) =>
      'caseSensitive' in router &&
      'strict' in router &&
      router.stack?.every((layer) => typeof layer.handle === 'function' && typeof layer.match === 'function'),
  );
}

/** Tries to close a route of a scratch router of the application's router class. Returns a message if that does not work. */
export function findRouteProblem(app: ExpressApp): string | undefined {
  return findProblem(app, 'a route that declares no access cannot be kept from running', (appRouter) => {
    const router: Router = Object.assign(Object.create(Object.getPrototypeOf(appRouter)), { stack: [], params: {} });
    const calls: string[] = [];
    const route = router
      .route('/')
      .post(() => calls.push('post'))
      .get(() => calls.push('get'));
    const handler = firstHandlerOf(route, 'HEAD', new WeakSet());
    if (!route.methods.get || handler === undefined || handler !== route.stack[1]?.handle) return false;
    const req = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url: '/' });
    beforeEachRoute(req, (found) => prependToRoute(found, () => calls.push('closed')));
    router.handle(req, new ServerResponse(req), () => undefined);
    return calls.join() === 'closed';
  });
}
