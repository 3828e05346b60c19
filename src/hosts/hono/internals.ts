import type { Context, Handler, Hono } from 'hono';
import { unsupportedVersion } from '../core/setup-checks.js';

// Every use of Hono's private or undocumented API. Only `access: route` needs it.

const VERSIONS_TRIED = '4.13, 5.0';

/**
 * Hono wraps the handlers of a sub-application that has an error handler, and keeps the original in `__COMPOSED_HANDLER`.
 * The original is needed to recognize `allow`, and to tell middleware from a handler by its number of parameters.
 */
export function unwrapHandler(handler: object): { length: number } {
  const inner: unknown = Reflect.get(handler, '__COMPOSED_HANDLER');
  return typeof inner === 'function' ? unwrapHandler(inner) : (handler as { length: number });
}

/**
 * Hono has no hook before a handler runs, but assigns `c.req.routeIndex` just before. A setter there calls `listener` with the
 * handler's index in `matchedRoutes(c)`. If `listener` throws, the handler does not run.
 */
export function beforeEachHandler(c: Context, listener: (index: number) => void): void {
  let current = c.req.routeIndex;
  const outerGateSetter = Object.getOwnPropertyDescriptor(c.req, 'routeIndex')?.set;
  Object.defineProperty(c.req, 'routeIndex', {
    configurable: true,
    get: () => current,
    set(index: number) {
      outerGateSetter?.(index);
      if (index > current) listener(index);
      current = index;
    },
  });
}

/** Tries both functions on a scratch application of the installed Hono. Resolves to a message if they do not work. */
export async function findRouteProblem(): Promise<string | undefined> {
  try {
    if (await canCloseRoute((await import('hono')).Hono)) return undefined;
  } catch {
    // Reported below.
  }
  return unsupportedVersion('Hono', 'a route that declares no access cannot be kept from running', VERSIONS_TRIED);
}

async function canCloseRoute(App: typeof Hono): Promise<boolean> {
  const calls: unknown[] = [];
  const handler: Handler = (c) => c.json(calls.push('handler'));
  const onError = (_error: Error, c: Context): Response => c.body(null, 403);
  const app = new App().onError(onError).use((c, next) => {
    beforeEachHandler(c, (index) => {
      calls.push(index);
      throw new Error('closed');
    });
    return next();
  });
  app.route('/', new App().onError(onError).get('/', handler));
  await app.request('/');
  return calls.join() === '1' && app.routes.some((route) => unwrapHandler(route.handler) === handler);
}
