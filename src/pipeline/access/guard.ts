import type { Refusal } from '../../contracts/decision.js';
import type { Params } from '../../match/path-matcher.js';
import { type Access, accessWithoutRoute } from '../../policy/schema/access.js';
import { strict } from '../../policy/schema/builders.js';
import { schemaFaults } from '../../policy/schema/findings.js';
import { policyError } from '../../policy/validate.js';
import type { Eventually } from '../../util/maybe-promise.js';
import type { Exchange } from '../exchange.js';
import { refusalFor } from '../steps/authorize.js';
import { failure } from '../to-decision.js';
import { type AccessTest, compileAccess, type Lack } from './compile.js';

/** What the application knows of a request, and the policy did not. */
export interface Facts {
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
  constructor(access: Access, place: string, ...known: ('body' | 'args')[]) {
    const declared = { [place]: access };
    const faults = schemaFaults(strict({ [place]: accessWithoutRoute(...known) }), declared);
    if (faults.length > 0) throw policyError(declared, faults);
    this.access = access;
    this.test = compileAccess(access);
    this.place = place;
  }

  /** Undefined admits. It never throws. */
  judge(exchange: Exchange, facts: Facts): Eventually<Refusal | undefined> {
    const { principal, request } = exchange;
    if (this.access === 'denyAll') return { code: 'forbidden', reason: `${this.place} says denyAll` };
    const refusal = (lack: Lack | undefined): Refusal | undefined =>
      lack && refusalFor(lack, `, by ${this.place}`, principal, exchange);
    const failed = (error: unknown): Refusal => failure(error, exchange, `the access of ${this.place}`);
    try {
      const lack = this.test({ principal, request, ...facts });
      return lack instanceof Promise ? lack.then(refusal, failed) : refusal(lack);
    } catch (error) {
      return failed(error);
    }
  }
}
