import type { IncomingMessage } from 'node:http';
import type { ArgumentsHost, CanActivate, ExceptionFilter, ExecutionContext } from '@nestjs/common';
import type { Answer, Refusal } from '../../contracts/decision.js';
import { UNDECLARED_ROUTE } from '../../pipeline/access/guard.js';
import { andThen, firstDefined, type MaybePromise } from '../../util/maybe-promise.js';
import { AccessDeniedError, responseForError } from '../core/access-denied.js';
import { sendResponse } from '../core/node-messages.js';
import { findNodeScope, type NodeRequestScope } from '../core/node-request-scope.js';
import type { RouteCheck } from '../core/route-access.js';
import { sendInFastify } from '../fastify/mount.js';
import { common } from './packages.js';

/** The key of a declaration on a whole class. */
export const WHOLE_CLASS: unique symbol = Symbol('whole class');

// By prototype and name, and not on the function, which another decorator may replace.
const declared = new WeakMap<object, Map<string | symbol, RouteCheck[]>>();

export function declare(prototype: object, key: string | symbol, check: RouteCheck): void {
  const checks = declared.get(prototype) ?? new Map<string | symbol, RouteCheck[]>();
  declared.set(prototype, checks.set(key, [check, ...(checks.get(key) ?? [])]));
}

interface Declared {
  /** All must hold. */
  readonly checks: readonly RouteCheck[];
  /** Without a declaration of its own or of a class, a handler stays closed, whatever the one that it overrides says. */
  readonly fault: Refusal | undefined;
}

type Handler = { readonly name: string };

const UNKNOWN_HANDLER: Refusal = {
  code: 'internal',
  reason: 'the handler has been replaced by a function with another name, so its @Allow cannot be found',
};

/**
 * A handler's own access, or else that of its class or the nearest above. A class that inherits the handler adds its own, and so
 * does a method that is overridden without a word: neither can open what the other has closed.
 */
function declaredFor(controller: { readonly prototype: object }, handler: Handler): Declared {
  const chain: object[] = [];
  for (let next: object | null = controller.prototype; next; next = Object.getPrototypeOf(next)) chain.push(next);
  const keyIn = (prototype: object): string | symbol | undefined =>
    Reflect.ownKeys(prototype).find((name) => Object.getOwnPropertyDescriptor(prototype, name)?.value === handler);
  // Nest takes the function from the instance, where it may have been bound or wrapped.
  const key = chain.map(keyIn).find(Boolean) ?? handler.name.replace(/^(bound )+/, '');
  const home = chain.findIndex((prototype) => Object.hasOwn(prototype, key));
  const of = (name: string | symbol, prototypes: readonly object[]): RouteCheck[][] =>
    prototypes.flatMap((prototype) => [declared.get(prototype)?.get(name) ?? []]).filter(({ length }) => length > 0);
  if (home < 0) {
    const checks = of(WHOLE_CLASS, chain).flat();
    const isInDoubt = chain.some((prototype) =>
      [...(declared.get(prototype)?.keys() ?? [])].some((name) => name !== WHOLE_CLASS),
    );
    return { checks, fault: isInDoubt ? UNKNOWN_HANDLER : checks.length === 0 ? UNDECLARED_ROUTE : undefined };
  }
  const [heirs, above] = [chain.slice(0, home), chain.slice(home)];
  const [own] = of(key, above.slice(0, 1));
  const checks = [...of(WHOLE_CLASS, heirs).flat(), ...(own ?? of(WHOLE_CLASS, above)[0] ?? [])];
  return {
    checks: own ? checks : [...checks, ...(of(key, above)[0] ?? [])],
    fault: checks.length === 0 ? UNDECLARED_ROUTE : undefined,
  };
}

interface NestRequest {
  readonly raw?: IncomingMessage;
  readonly params?: unknown;
  readonly body?: unknown;
}

function requestOf(context: ExecutionContext): NestRequest | undefined {
  // A GraphQL resolver has the request in its third argument.
  return context.getType() === 'http' ? context.switchToHttp().getRequest() : context.getArgByIndex(2)?.req;
}

export function passageIn(context: ExecutionContext): NodeRequestScope | undefined {
  const request = requestOf(context);
  return request && findNodeScope(request.raw ?? (request as IncomingMessage));
}

/** Goes with each `@Allow`, since Nest leaves global guards out for some handlers, such as those of messages. */
export const ONLY_BEHIND_A_GATE: CanActivate = { canActivate: (context) => passageIn(context) !== undefined };

/** Asks each handler's `@Allow`, before any interceptor or pipe runs. */
export class RouteGuard implements CanActivate {
  private readonly known = new WeakMap<object, WeakMap<Handler, Declared>>();

  canActivate(context: ExecutionContext): MaybePromise<boolean> {
    const scope = passageIn(context);
    if (scope === undefined) return context.getType() !== 'http';
    const { checks, fault } = this.declaredFor(context.getClass(), context.getHandler());
    const { params, body } = requestOf(context) ?? {};
    const runCheck = (check: RouteCheck): MaybePromise<Answer | undefined> => check(scope, { params, body });
    const isClosed = fault !== undefined && (fault !== UNDECLARED_ROUTE || scope.isLeftToRoute);
    return andThen(isClosed ? scope.overrule(fault) : firstDefined(checks, runCheck, undefined), (answer) => {
      if (answer === undefined) return true;
      // The exception filters see it, and the caller still gets the refusal that every host gives.
      scope.replaceResponse(answer);
      throw new common.HttpException({ code: answer.code }, answer.status);
    });
  }

  private declaredFor(controller: { readonly prototype: object }, handler: Handler): Declared {
    const handlers = this.known.get(controller) ?? new WeakMap<Handler, Declared>();
    const found = handlers.get(handler) ?? declaredFor(controller, handler);
    this.known.set(controller, handlers.set(handler, found));
    return found;
  }
}

/** Answers for a secured function, whose refusal Nest would log as a crash and send without its challenge. */
export class DenialFilter implements ExceptionFilter {
  catch(error: AccessDeniedError, host: ArgumentsHost): void {
    const reply = responseForError(error);
    if (host.getType() !== 'http' || reply === undefined) throw error;
    const response = host.switchToHttp().getResponse();
    if ('raw' in response) sendInFastify(response, reply);
    else sendResponse(response, reply);
  }
}
common.Catch(AccessDeniedError)(DenialFilter);
