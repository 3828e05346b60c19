import type { Refusal } from '../../contracts/decision.js';
import type { PathSettings } from '../../match/readings.js';

interface Router {
  readonly caseSensitive?: boolean;
  readonly strict?: boolean;
  readonly stack?: readonly Layer[];
}

interface Layer {
  readonly handle?: Router;
  readonly route?: Router;
  readonly path?: string;
  /** Older routers give a boolean, and leave what matched in `path`. */
  match(path: string): boolean | { readonly path: string };
}

/** Express 4 keeps its router in `_router`, and Express 5 in `router`. */
export interface ExpressApp {
  readonly _router?: unknown;
  readonly router?: unknown;
  readonly parent?: unknown;
}

/** Why the policy's `paths` is untrue of the application's routers, if it is. */
export function contradiction(paths: PathSettings, app: ExpressApp): string | undefined {
  // Nested routers do not inherit the application's settings, so each is looked at.
  const routers = new Set([(app._router ?? app.router) as Router]);
  for (const router of routers) {
    const actual: PathSettings = {
      case: router.caseSensitive ? 'sensitive' : 'insensitive',
      trailingSlash: router.strict ? 'significant' : 'ignored',
    };
    for (const key of ['case', 'trailingSlash'] as const) {
      if (paths[key] === undefined || paths[key] === actual[key]) continue;
      const [setting, option] =
        key === 'case' ? ['case sensitive routing', 'caseSensitive'] : ['strict routing', 'strict'];
      return (
        `The policy says paths.${key}: ${paths[key]}, but for an Express router of this application it is ${actual[key]}, ` +
        `so every request is refused. Remove paths.${key}, or make "${setting}" and each Router({ ${option} }) agree with it.`
      );
    }
    for (const { handle } of router.stack?.flatMap((layer) => layer.route?.stack ?? layer) ?? []) {
      if (Array.isArray(handle?.stack)) routers.add(handle);
    }
  }
  return undefined;
}

const STALE_PREFIX: Refusal = {
  code: 'internal',
  reason:
    "a router has given the request back to the application with its own prefix still set; set req.baseUrl = '' first",
};

/** `app.handle`, called in a mounted router, routes from the top but keeps that router's `baseUrl`. */
export function stalePrefix(app: ExpressApp | undefined, baseUrl: string, mounted: unknown): Refusal | undefined {
  const stack = app && !app.parent ? ((app._router ?? app.router) as Router).stack : undefined;
  const own = stack?.filter(({ handle }) => handle === mounted) ?? [];
  const takesAll = (layer: Layer): boolean => {
    const found = layer.match(baseUrl);
    return found !== false && (found === true ? layer : found).path === baseUrl;
  };
  return own.length === 0 || own.some(takesAll) ? undefined : STALE_PREFIX;
}
