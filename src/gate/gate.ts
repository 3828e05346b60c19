import { check } from '../analysis/check/check.js';
import type { Decision } from '../decision/decision.js';
import { allows, type Caller, type Explanation, explain } from '../decision/explain.js';
import type { Logger } from '../decision/parts.js';
import { compilePlan, type Parts } from '../decision/plan.js';
import type { GateRequest } from '../decision/request-view.js';
import type { PathSettings } from '../match/readings.js';
import { PolicyError } from '../policy/findings.js';
import { validate } from '../policy/validate.js';
import { ENGINE, Engine } from './engine.js';
import type { GateEvents } from './events.js';
import { JSON_LOGGER, SILENT, unfailing } from './logger.js';
import { describeParts } from './parts.js';
import { type Policy, policySchema, type StoreConfig } from './policy.js';
import { Started } from './started.js';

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
  /** Whether the caller `as`, or the anonymous, would get in. The request may be `/path` or `POST /path`. */
  allows(request: GateRequest | string, as?: Caller): Promise<boolean>;
  /** Returns a function that removes the listener. */
  on<Name extends keyof GateEvents>(event: Name, listener: (event: GateEvents[Name]) => unknown): () => void;
  /** Ends the gate's outside calls, runs the `stop` of its filters, and closes its store. */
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
  return openGate(policy, { logger: options.logger ?? JSON_LOGGER, warnings: options.warnings === true });
}

interface InnerOptions extends GateOptions {
  /** For a policy that names none. */
  readonly defaultStore?: StoreConfig;
  /** Replaces the mechanisms, and then none is started. */
  readonly standIns?: (mechanisms: Parts['mechanisms']) => Parts['mechanisms'];
}

/** For a policy that has been validated. */
export async function openGate(
  policy: Policy,
  { standIns, defaultStore = { type: 'memory' }, ...options }: InnerOptions,
): Promise<Gate> {
  const logger = options.logger === false ? SILENT : unfailing(options.logger ?? JSON_LOGGER);
  const started = new Started(policy, logger, defaultStore);
  const parts = describeParts(policy, logger, started);
  const plan = compilePlan(policy, standIns ? { ...parts, mechanisms: standIns(parts.mechanisms) } : parts);
  const findings = check({ policy, plan }, options.warnings !== true);
  if (findings.some(({ severity }) => severity === 'error')) {
    throw new PolicyError(options.warnings ? findings : check({ policy, plan }));
  }
  for (const { code, source, key, message, fix } of findings)
    logger.warn({ code, source: source ?? key, reason: message, fix }, 'policy');
  const engine = new Engine(policy, plan, logger);
  try {
    if (!standIns) await started.startMechanisms(engine);
    await started.startFilters();
  } catch (error) {
    await started.close();
    throw error;
  }
  const gate: Gate = {
    decide: (request) => engine.decide(engine.begin(request)),
    explain: (request, as) => explain(plan, request, as ?? undefined),
    allows: (request, as) => allows(plan, toRequest(request), as ?? undefined),
    on: (event, listener) => engine.reporter.on(event, listener),
    close: () => started.close(),
    paths: plan.firewall.paths,
  };
  return Object.assign(gate, { [ENGINE]: engine });
}

function toRequest(request: GateRequest | string): GateRequest {
  const [, method = 'GET', url = ''] =
    /^(?:([a-z-]+) +)?(.*)$/is.exec(typeof request === 'string' ? request : '') ?? [];
  const given = typeof request === 'string' ? { method, url } : request;
  // A link may have a fragment, which a browser does not send.
  return { ...given, method: given.method ?? method, url: given.url.replace(/#.*/s, '') };
}
