import { setMaxListeners } from 'node:events';
import { check } from '../analysis/check/check.js';
import type { Decision } from '../decision/decision.js';
import { Exchange } from '../decision/exchange.js';
import { type Caller, type Explanation, explain } from '../decision/explain.js';
import { decide } from '../decision/order.js';
import type { Authenticate, Logger } from '../decision/parts.js';
import { compilePlan } from '../decision/plan.js';
import type { GateRequest } from '../decision/request-view.js';
import type { PathSettings } from '../match/readings.js';
import { PolicyError } from '../policy/findings.js';
import { validate } from '../policy/validate.js';
import { type GateEvents, Reporter } from './events.js';
import { JSON_LOGGER, SILENT, unfailing } from './logger.js';
import { describeParts, startMechanisms } from './parts.js';
import { type Policy, policySchema } from './policy.js';

export interface GateOptions {
  /** Gets refusals with their reasons, and the `log` filter's lines. By default they go to standard error as JSON. */
  readonly logger?: Logger | false;
  /** Also looks for the warnings of `gatechain check`, and logs them. Errors are always looked for. */
  readonly warnings?: boolean;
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
  const started = new Map<string, Authenticate>();
  const plan = compilePlan(policy, describeParts(policy, logger, started));
  const findings = check({ policy, plan }, options.warnings !== true);
  if (findings.some(({ severity }) => severity === 'error')) {
    throw new PolicyError(options.warnings ? findings : check({ policy, plan }));
  }
  for (const { code, source, key, message, fix } of findings)
    logger.warn({ code, source: source ?? key, reason: message, fix }, 'policy');
  await startMechanisms(policy, logger, closing.signal, started);
  const reporter = new Reporter(logger);
  return {
    decide(request) {
      const exchange = new Exchange(plan, request);
      const decision = decide(exchange);
      if (decision instanceof Promise) return decision.then((settled) => reporter.report(exchange, settled));
      return reporter.report(exchange, decision);
    },
    explain: (request, as) => explain(plan, request, as ?? undefined),
    on: (event, listener) => reporter.on(event, listener),
    close: async () => closing.abort(),
    paths: plan.firewall.paths,
  };
}
