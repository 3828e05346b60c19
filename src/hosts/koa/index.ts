import type { Middleware, Next, ParameterizedContext } from 'koa';
import type { HttpResponse, Refusal } from '../../contracts/decision.js';
import { engineOf } from '../../gate/engine.js';
import type { Gate } from '../../gate/gate.js';
import { originForm, pathOf, searchOf } from '../../http/target.js';
import type { Principal } from '../../policy/principal.js';
import type { Access } from '../../policy/schema/access.js';
import { refusalForAbsoluteTarget } from '../core/absolute-target.js';
import { assertHeadersEditable } from '../core/internals.js';
import { withSearchOf } from '../core/node-messages.js';
import { type NodeRequestScope, openNodeScope, requireNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { oncePer, warnAndRefuse } from '../core/setup-checks.js';
import { assertMountPrefixKnown, findAppProblem, isTopLevel, type KoaApp, mountPrefixOf } from './internals.js';

declare module 'koa' {
  interface DefaultState {
    /** Who is calling. Set by gatechain's `protect`. */
    principal: Principal;
  }
}

const UNKNOWN_PREFIX: Refusal = {
  code: 'internal',
  reason:
    'after a nested koa-mount, or a mount and a rewrite, the full path is unknown; mount the gate further out, or give decideAgain the prefix',
};

// Middleware first sees its application when a request arrives, so this check cannot run at mount.
const refusalForApp = oncePer((app: KoaApp) => warnAndRefuse(findAppProblem(app)));

/** The full targets that the router may act on. Empty if they cannot be known. `caller` is the calling middleware. */
function routedTargets(ctx: ParameterizedContext, caller?: Middleware): string[] {
  const { app, url, originalUrl } = ctx;
  const mountPath = mountPrefixOf(ctx);
  if (mountPath === undefined || refusalForApp(app)) return [url];
  const original = originForm(originalUrl);
  // The firewall refuses a target that has no path.
  if (original === undefined) return [originalUrl];
  const [sent, below] = [pathOf(original), pathOf(originForm(url) ?? '')];
  const prefix = mountPath.replace(/\/$/, '');
  const isMounted = sent === prefix + below || (below === '/' && sent === prefix) || sent === `${prefix}/${below}`;
  if (isMounted) return [sent + searchOf(url)];
  if (sent !== below) return [];
  // Either the mounted part has ended, or a rewrite has added the very prefix that the mount has cut off.
  const [ended, rewritten] = [url, prefix + below + searchOf(url)];
  if (!below.startsWith(prefix)) return [rewritten];
  return caller && isTopLevel(app, caller) ? [ended] : [rewritten, ended];
}

/** Through Koa's context, so that the middleware further out sees a refusal as any other response. */
function send(ctx: ParameterizedContext, { status, headers, withoutHeaders, body }: HttpResponse): void {
  for (const name of withoutHeaders) ctx.remove(name);
  ctx.status = status;
  if (body) ctx.body = body;
  ctx.set(headers);
}

async function decideAndGoOn(
  scope: NodeRequestScope,
  ctx: ParameterizedContext,
  next: Next,
  targets: string[],
): Promise<void> {
  const fault =
    (ctx.app && refusalForApp(ctx.app)) ??
    (targets.length === 0 ? UNKNOWN_PREFIX : refusalForAbsoluteTarget(ctx.originalUrl));
  let queryChanged = false;
  for (const target of targets.length === 0 ? [ctx.url] : targets) {
    const decided = scope.decide(target, fault);
    if (decided instanceof Promise) await decided;
    queryChanged ||= scope.queryChanged;
    if (scope.answer) break;
  }
  if (scope.answered) ctx.respond = false;
  else if (scope.answer) send(ctx, scope.answer);
  else {
    ctx.state.principal = scope.exchange.principal;
    if (queryChanged) {
      ctx.originalUrl = withSearchOf(ctx.url, ctx.originalUrl);
      ctx.request.originalUrl = ctx.originalUrl;
    }
    await scope.enter(next);
  }
}

/** Middleware for Koa. Mount it before the body parser and the routers. */
export function protect(gate: Gate): Middleware {
  // Koa has no router of its own, so nothing tells a route from other middleware.
  const engine = engineOf(gate).attach({ name: 'Koa', routes: false, middleware: true });
  assertHeadersEditable();
  assertMountPrefixKnown();
  const gatechain: Middleware = (ctx, next) =>
    decideAndGoOn(openNodeScope(engine, ctx.req, ctx.res, false), ctx, next, routedTargets(ctx, gatechain));
  return gatechain;
}

/** A guard for a route, which can test its `params` and the parsed `body`. */
export function allow(access: Access): Middleware {
  const checkRoute = compileRouteCheck(access, 'allow', 'body');
  return async (ctx, next) => {
    const route = { params: ctx.params, body: (ctx.request as { body?: unknown }).body };
    const answer = await checkRoute(requireNodeScope(ctx.req, 'allow'), route);
    if (answer) send(ctx, answer);
    else await next();
  };
}

/** After a change of `ctx.url` or `ctx.method`: calls `next` only if the same caller may have the new target. `prefix` is what koa-mount has cut off. */
export function decideAgain(ctx: ParameterizedContext, next: Next, prefix?: string): Promise<void> {
  return decideAndGoOn(
    requireNodeScope(ctx.req, 'decideAgain'),
    ctx,
    next,
    prefix === undefined ? routedTargets(ctx) : [prefix + ctx.url],
  );
}
