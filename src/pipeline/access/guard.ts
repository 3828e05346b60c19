import type { Refusal } from '../../contracts/decision.js';
import type { Params } from '../../match/path-pattern.js';
import { type Access, accessWithoutRoute } from '../../policy/schema/access.js';
import { strictObject } from '../../policy/schema/builders.js';
import { schemaFindings } from '../../policy/schema/findings.js';
import { policyError } from '../../policy/validate.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { Exchange } from '../exchange.js';
import { accessRefusal } from '../responses/access-refusal.js';
import { refusalForError } from '../to-decision.js';
import { type AccessTest, compileAccess, type MissingAccess } from './compile.js';

/** Data that only the application's route or guarded function can supply to an access check. */
export interface RouteData {
  readonly params: Params;
  readonly body?: unknown;
  readonly args?: readonly unknown[] | undefined;
}

/** Under `access: route`, the request reached a route that has no guard. */
export const UNDECLARED_ROUTE: Refusal = {
  code: 'forbidden',
  reason: 'the rule leaves the decision to the route, and the route declares no access',
};

/** Under `access: route`, something such as a middleware responded with success before any guard ran. */
export const UNGUARDED_RESPONSE: Refusal = {
  code: 'forbidden',
  reason: 'the rule leaves the decision to the route, and the answer came from something that declares no access',
};

/** An access requirement that the application declares on a route or a function. */
export class Guard {
  private readonly access: Access;
  private readonly test: AccessTest;
  private readonly place: string;

  /**
   * `place` names the call in messages, such as `allow`. `variables` are the extra ones that `when` may read. Throws a
   * `PolicyError` if the access is invalid.
   */
  constructor(access: Access, place: string, ...variables: ('body' | 'args')[]) {
    const declared = { [place]: access };
    const findings = schemaFindings(strictObject({ [place]: accessWithoutRoute(...variables) }), declared);
    if (findings.length > 0) throw policyError(declared, findings);
    this.access = access;
    this.test = compileAccess(access);
    this.place = place;
  }

  /** Returns undefined to admit the caller. Never throws. */
  check(exchange: Exchange, routeData: RouteData): MaybePromise<Refusal | undefined> {
    const { principal, request } = exchange;
    if (this.access === 'denyAll') return { code: 'forbidden', reason: `${this.place} says denyAll` };
    const refusal = (missing: MissingAccess | undefined): Refusal | undefined =>
      missing && accessRefusal(missing, `, by ${this.place}`, principal, exchange);
    const onError = (error: unknown): Refusal => refusalForError(error, exchange, `the access of ${this.place}`);
    try {
      const missing = this.test({ principal, request, ...routeData });
      return missing instanceof Promise ? missing.then(refusal, onError) : refusal(missing);
    } catch (error) {
      return onError(error);
    }
  }
}
