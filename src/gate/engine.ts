import type { Answer, Decision, Refusal } from '../contracts/decision.js';
import type { Logger } from '../contracts/logger.js';
import type { GateRequest } from '../contracts/request-view.js';
import type { Guard, RouteData } from '../pipeline/access/guard.js';
import { Exchange, type HostBridge } from '../pipeline/exchange.js';
import { decide } from '../pipeline/order.js';
import { refuse } from '../pipeline/to-decision.js';
import { policyError } from '../policy/validate.js';
import { andThen, type MaybePromise } from '../util/maybe-promise.js';
import type { Reporter } from './events.js';
import { type HostCapabilities, unsupportedFindings } from './host-support.js';
import type { LoadedPolicy } from './loaded-policy.js';

/** Looks at a policy before its parts start, and may refuse it by throwing. What it returns is called as the policy takes force. */
export type ReloadHook = (next: LoadedPolicy) => MaybePromise<(() => void) | undefined>;

/** The side of a gate that the hosts of this package use. */
export class Engine {
  /** The policy under which a request begins. */
  current: LoadedPolicy;
  readonly logger: Logger;
  readonly reporter: Reporter;
  readonly reloadHooks = new Set<ReloadHook>();
  private readonly attachedHosts = new Set<string>();

  constructor(initial: LoadedPolicy, logger: Logger, reporter: Reporter) {
    this.current = initial;
    this.logger = logger;
    this.reporter = reporter;
  }

  /** Throws a `PolicyError` when the policy needs what the host cannot do, and has a reload do the same. */
  attach(host: HostCapabilities): this {
    const refuseUnsupported = ({ policy, plan }: LoadedPolicy): undefined => {
      const findings = unsupportedFindings(host, policy, plan);
      if (findings.length > 0) throw policyError(policy, findings);
      return undefined;
    };
    refuseUnsupported(this.current);
    const key = JSON.stringify(host);
    if (!this.attachedHosts.has(key)) this.reloadHooks.add(refuseUnsupported);
    this.attachedHosts.add(key);
    return this;
  }

  /** A request that has been rewritten stays under the policy with which it began. */
  begin(request: GateRequest, host?: HostBridge, previous?: Exchange): Exchange {
    const exchange = previous ? previous.next(request) : new Exchange(this.current.plan, request);
    exchange.host = host;
    return exchange;
  }

  decide(exchange: Exchange): MaybePromise<Decision> {
    const { reporter } = this;
    const startedAt = reporter.meter ? performance.now() : 0;
    const decision = decide(exchange);
    if (!(decision instanceof Promise)) return reporter.reportTimed(exchange, decision, startedAt);
    const release = this.current.hold();
    return decision.then((settled) => {
      release();
      return reporter.reportTimed(exchange, settled, startedAt);
    });
  }

  /** Asks a route's own access about a request that the policy has let through. Undefined admits, and opens the route. */
  checkRoute(exchange: Exchange, guard: Guard, routeData: RouteData): MaybePromise<Answer | undefined> {
    return andThen(guard.check(exchange, routeData), (refusal) => {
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
