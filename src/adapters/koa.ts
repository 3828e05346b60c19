import type { Middleware, Next, ParameterizedContext } from 'koa';
import type { Refusal, Reply } from '../decision/decision.js';
import { Guard } from '../decision/guard.js';
import { engineOf } from '../gate/engine.js';
import type { Gate } from '../gate/gate.js';
import { originForm, pathOf, searchOf } from '../match/target.js';
import type { Access } from '../policy/access-schema.js';
import type { Principal } from '../policy/principal.js';
import { misreadTarget } from './shared/express-router.js';
import { withSearchOf } from './shared/messages.js';
import { type Passage, passageOf, passageThrough } from './shared/passage.js';
import { toParams } from './shared/route-params.js';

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

/** The full target that the router will act on. koa-mount cuts its prefix off, and names only the innermost. */
function routedTarget({ url, originalUrl, mountPath }: ParameterizedContext): string | undefined {
  if (typeof mountPath !== 'string') return url;
  const [sent, below] = [pathOf(originForm(originalUrl) ?? ''), pathOf(originForm(url) ?? '')];
  const prefix = mountPath.replace(/\/$/, '');
  const isMounted = sent === prefix + below || (below === '/' && sent === prefix) || sent === `${prefix}/${below}`;
  return isMounted || sent === below ? sent + searchOf(url) : undefined;
}

/** Through Koa's context, so that the middleware further out sees a refusal as any other response. */
function send(ctx: ParameterizedContext, { status, headers, withoutHeaders, body }: Reply): void {
  for (const name of withoutHeaders) ctx.remove(name);
  ctx.status = status;
  if (body) ctx.body = body;
  ctx.set(headers);
}

async function decideAndGoOn(passage: Passage, ctx: ParameterizedContext, next: Next, prefix?: string): Promise<void> {
  const target = prefix === undefined ? routedTarget(ctx) : prefix + ctx.url;
  const decided = passage.decide(
    target ?? ctx.url,
    target === undefined ? UNKNOWN_PREFIX : misreadTarget(ctx.originalUrl),
  );
  if (decided instanceof Promise) await decided;
  if (passage.answered) ctx.respond = false;
  else if (passage.answer) send(ctx, passage.answer);
  else {
    ctx.state.principal = passage.exchange.principal;
    if (passage.queryChanged) {
      ctx.originalUrl = withSearchOf(ctx.url, ctx.originalUrl);
      ctx.request.originalUrl = ctx.originalUrl;
    }
    await passage.enter(next);
  }
}

/** Middleware for Koa. Mount it before the body parser and the routers. */
export function protect(gate: Gate): Middleware {
  // Koa has no router of its own, so nothing tells a route from other middleware.
  const engine = engineOf(gate).attach({ name: 'Koa', routes: false, middleware: true });
  return (ctx, next) => decideAndGoOn(passageThrough(engine, ctx.req, ctx.res, false), ctx, next);
}

/** A guard for a route, which can test its `params` and the parsed `body`. */
export function allow(access: Access): Middleware {
  const guard = new Guard(access, 'allow', 'body');
  return async (ctx, next) => {
    const facts = { params: toParams(ctx.params), body: (ctx.request as { body?: unknown }).body };
    const answer = await passageOf(ctx.req, 'allow').judge(guard, facts);
    if (answer) send(ctx, answer);
    else await next();
  };
}

/** After a change of `ctx.url` or `ctx.method`: calls `next` only if the same caller may have the new target. `prefix` is what koa-mount has cut off. */
export function decideAgain(ctx: ParameterizedContext, next: Next, prefix?: string): Promise<void> {
  return decideAndGoOn(passageOf(ctx.req, 'decideAgain'), ctx, next, prefix);
}
