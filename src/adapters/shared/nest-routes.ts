import type { IncomingMessage } from 'node:http';
import { type CanActivate, type ExecutionContext, HttpException } from '@nestjs/common';
import type { Answer } from '../../decision/decision.js';
import { andThen, type Eventually, firstAnswer } from '../../decision/eventually.js';
import { type Guard, UNDECLARED_ROUTE } from '../../decision/guard.js';
import { findPassage, type Passage } from './passage.js';
import { toParams } from './route-params.js';

/** The key of a declaration on a whole class. */
export const WHOLE_CLASS: unique symbol = Symbol('whole class');

// By prototype and name, and not on the function, which another decorator may replace.
const declared = new WeakMap<object, Map<string | symbol, Guard[]>>();

export function declare(prototype: object, key: string | symbol, guard: Guard): void {
  const guards = declared.get(prototype) ?? new Map<string | symbol, Guard[]>();
  declared.set(prototype, guards.set(key, [guard, ...(guards.get(key) ?? [])]));
}

/**
 * A handler's own access, or else that of its class or the nearest above. A class that inherits the handler adds its own:
 * neither can open what the other has closed.
 */
function guardsOf(controller: { readonly prototype: object }, handler: unknown): Guard[] {
  const guards: Guard[] = [];
  let isFound = false;
  for (let prototype: object | null = controller.prototype; prototype; prototype = Object.getPrototypeOf(prototype)) {
    const here = declared.get(prototype);
    const owner: object = prototype;
    const key = Reflect.ownKeys(owner).find((name) => Object.getOwnPropertyDescriptor(owner, name)?.value === handler);
    const own = (key !== undefined && here?.get(key)) || here?.get(WHOLE_CLASS);
    isFound ||= key !== undefined;
    guards.push(...(own ?? []));
    if (isFound && own) break;
  }
  return isFound ? guards : [];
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

export function passageIn(context: ExecutionContext): Passage | undefined {
  const request = requestOf(context);
  return request && findPassage(request.raw ?? (request as IncomingMessage));
}

/** Asks each handler's `@Allow`, before any interceptor or pipe runs. */
export class RouteGuard implements CanActivate {
  private readonly known = new WeakMap<object, Map<unknown, Guard[]>>();

  canActivate(context: ExecutionContext): Eventually<boolean> {
    const guards = this.guardsOf(context.getClass(), context.getHandler());
    const passage = passageIn(context);
    if (passage === undefined) return guards.length === 0 && context.getType() !== 'http';
    if (guards.length === 0 && !passage.isLeftToRoute) return true;
    const { params, body } = requestOf(context) ?? {};
    const facts = { params: toParams(params), body };
    const ask = (guard: Guard): Eventually<Answer | undefined> => passage.judge(guard, facts);
    return andThen(
      guards.length === 0 ? passage.overrule(UNDECLARED_ROUTE) : firstAnswer(guards, ask, undefined),
      (answer) => {
        if (answer === undefined) return true;
        // The exception filters see it, and the caller still gets the refusal that every host gives.
        passage.replaceResponse(answer);
        throw new HttpException({ code: answer.code }, answer.status);
      },
    );
  }

  private guardsOf(controller: { readonly prototype: object }, handler: unknown): Guard[] {
    const handlers = this.known.get(controller) ?? new Map<unknown, Guard[]>();
    const guards = handlers.get(handler) ?? guardsOf(controller, handler);
    this.known.set(controller, handlers.set(handler, guards));
    return guards;
  }
}
