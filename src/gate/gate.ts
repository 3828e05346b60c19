import { setMaxListeners } from 'node:events';
import type { Decision } from '../decision/decision.js';
import { Exchange } from '../decision/exchange.js';
import type { Caller, Explanation } from '../decision/explain.js';
import { decide } from '../decision/order.js';
import type { Logger } from '../decision/parts.js';
import { compilePlan } from '../decision/plan.js';
import type { GateRequest } from '../decision/request-view.js';
import type { PathSettings } from '../match/readings.js';
import { validate } from '../policy/validate.js';
import { type GateEvents, Reporter } from './events.js';
import { createExplainer } from './explainer.js';
import { JSON_LOGGER, SILENT, unfailing } from './logger.js';
import { describeParts, startMechanisms } from './parts.js';
import { type Policy, policySchema } from './policy.js';

export interface GateOptions {
  /** Gets refusals with their reasons, and the `log` filter's lines. By default they go to standard error as JSON. */
  readonly logger?: Logger | false;
}

export interface Gate {
  /** Decides one request. The answer is a promise only when something has to be waited for, and it never rejects. */
  decide(request: GateRequest): Decision | Promise<Decision>;
  /** What `decide` would answer to the caller `as`, or to the anonymous, and why. */
  explain(request: GateRequest, as?: Caller): Explanation;
  /** Returns a function that removes the listener. */
  on<Name extends keyof GateEvents>(event: Name, listener: (event: GateEvents[Name]) => unknown): () => void;
  /** Ends the gate's outside calls. */
  close(): Promise<void>;
  /** The policy's `paths`, for a host to compare with its router. */
  readonly paths: PathSettings;
}

/** Checks and compiles a policy. Rejects with a `PolicyError` that holds all findings. */
export async function createGate(policy: Policy, options: GateOptions = {}): Promise<Gate> {
  if (typeof policy !== 'object' || policy === null || policy instanceof Promise) {
    throw new TypeError("createGate takes a policy: write createGate(await loadPolicy('gatechain.yaml')).");
  }
  validate(policySchema, { data: policy, faults: [] }, false);
  const logger = options.logger === false ? SILENT : unfailing(options.logger ?? JSON_LOGGER);
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const plan = compilePlan(
    policy,
    describeParts(policy, logger, await startMechanisms(policy, logger, closing.signal)),
  );
  const reporter = new Reporter(logger);
  return {
    decide(request) {
      const exchange = new Exchange(plan, request);
      const decision = decide(exchange);
      if (decision instanceof Promise) return decision.then((settled) => reporter.report(exchange, settled));
      return reporter.report(exchange, decision);
    },
    explain: createExplainer(policy, plan),
    on: (event, listener) => reporter.on(event, listener),
    close: async () => closing.abort(),
    paths: plan.firewall.paths,
  };
}
