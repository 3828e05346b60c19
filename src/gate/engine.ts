import { refuse } from '../decision/conclude.js';
import type { Answer, Decision, Refusal } from '../decision/decision.js';
import { andThen, type Eventually } from '../decision/eventually.js';
import { Exchange, type HostLink } from '../decision/exchange.js';
import type { Facts, Guard } from '../decision/guard.js';
import { decide } from '../decision/order.js';
import type { Logger } from '../decision/parts.js';
import type { Plan } from '../decision/plan.js';
import type { GateRequest } from '../decision/request-view.js';
import { policyError } from '../policy/validate.js';
import { Reporter } from './events.js';
import { type HostTraits, unsupportedBy } from './hosting.js';
import type { Policy } from './policy.js';

/** The side of a gate that the hosts of this package use. */
export class Engine {
  readonly policy: Policy;
  readonly plan: Plan;
  readonly logger: Logger;
  readonly reporter: Reporter;

  constructor(policy: Policy, plan: Plan, logger: Logger) {
    this.policy = policy;
    this.plan = plan;
    this.logger = logger;
    this.reporter = new Reporter(logger);
  }

  /** Throws a `PolicyError` when the policy needs what the host cannot do. */
  attach(host: HostTraits): this {
    const faults = unsupportedBy(host, this.policy, this.plan);
    if (faults.length > 0) throw policyError(this.policy, faults);
    return this;
  }

  begin(request: GateRequest, host?: HostLink, earlier?: Exchange): Exchange {
    const exchange = earlier ? earlier.next(request) : new Exchange(this.plan, request);
    exchange.host = host;
    return exchange;
  }

  decide(exchange: Exchange): Eventually<Decision> {
    const decision = decide(exchange);
    if (decision instanceof Promise) return decision.then((settled) => this.reporter.report(exchange, settled));
    return this.reporter.report(exchange, decision);
  }

  /** Asks a route's own access about a request that the policy has let through. Undefined admits, and opens the route. */
  judgeRoute(exchange: Exchange, guard: Guard, facts: Facts): Eventually<Answer | undefined> {
    return andThen(guard.judge(exchange, facts), (refusal) => {
      if (refusal) return this.overrule(exchange, refusal);
      exchange.awaitsRoute = false;
      return undefined;
    });
  }

  /** Refuses a request that the policy has let through. */
  overrule(exchange: Exchange, refusal: Refusal): Answer {
    exchange.overruled = refuse(refusal, exchange);
    this.reporter.report(exchange, exchange.overruled);
    return exchange.overruled;
  }
}

// A property, so that it survives when a program spreads or wraps its gate.
export const ENGINE: unique symbol = Symbol('gatechain engine');

export function engineOf(gate: object, caller = 'protect'): Engine {
  const engine = (gate as { [ENGINE]?: Engine } | undefined)?.[ENGINE];
  if (engine === undefined) throw new TypeError(`${caller} takes a gate: write ${caller}(await createGate(policy)).`);
  return engine;
}
