import type { Refusal } from '../../contracts/decision.js';
import type { Params } from '../../match/path-matcher.js';
import { type Access, accessWithoutRoute } from '../../policy/schema/access.js';
import { strictObject } from '../../policy/schema/builders.js';
import { schemaFindings } from '../../policy/schema/findings.js';
import { policyError } from '../../policy/validate.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { Exchange } from '../exchange.js';
import { accessRefusal } from '../responses/access-refusal.js';
import { refusalForError } from '../to-decision.js';
import { type AccessTest, compileAccess, type MissingAccess } from './compile.js';

/** What the application knows of a request, and the policy did not. */
export interface RouteData {
  readonly params: Params;
  readonly body?: unknown;
  readonly args?: readonly unknown[] | undefined;
}

export const UNDECLARED_ROUTE: Refusal = {
  code: 'forbidden',
  reason: 'the rule leaves the decision to the route, and the route declares no access',
};

export const NO_ROUTE: Refusal = {
  code: 'forbidden',
  reason: 'the rule leaves the decision to the route, and the answer came from something that declares no access',
};

/** An access that the application declares, on a route or a function. */
export class Guard {
  private readonly access: Access;
  private readonly test: AccessTest;
  private readonly place: string;

  /** `place` is what the user wrote, such as `allow`. Throws a `PolicyError`. */
  constructor(access: Access, place: string, ...variables: ('body' | 'args')[]) {
    const declared = { [place]: access };
    const findings = schemaFindings(strictObject({ [place]: accessWithoutRoute(...variables) }), declared);
    if (findings.length > 0) throw policyError(declared, findings);
    this.access = access;
    this.test = compileAccess(access);
    this.place = place;
  }

  /** Undefined admits. It never throws. */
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
