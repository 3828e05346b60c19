import type { Decision } from '../contracts/decision.js';
import type { Logger } from '../contracts/logger.js';
import type { GateRequest } from '../contracts/request-view.js';
import type { PathSettings } from '../match/readings.js';
import { allows, type Caller, type Explanation, explain } from '../pipeline/explain.js';
import { validate } from '../policy/validate.js';
import { memoryStore } from '../stores/memory.js';
import { ENGINE, Engine } from './engine.js';
import { type GateEvents, Reporter } from './events.js';
import { JSON_LOGGER, SILENT, withFallback } from './logger.js';
import { type Policy, policySchema } from './policy.js';
import { prepareAtStart, prepareForReload } from './reload/prepare.js';
import { Reloader } from './reload/reloader.js';
import { beginServing } from './reload/serving.js';
import type { GateEnvironment } from './running-parts.js';
import { SharedResources } from './shared-resources.js';
import { MEMORY_STORE } from './store.js';
import { openTracing } from './tracing.js';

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
  /** Puts another policy in force. Rejects with a `PolicyError`, and then the old one stays. */
  reload(policy: Policy | Promise<Policy>): Promise<void>;
  /** Returns a function that removes the listener. */
  on<Name extends keyof GateEvents>(event: Name, listener: (event: GateEvents[Name]) => unknown): () => void;
  /** Ends the gate's outside calls, runs the `stop` of its filters, and closes its store. */
  close(): Promise<void>;
  /** The policy's `paths`, for a host to compare with its router. */
  readonly paths: PathSettings;
}

/** Checks and compiles a policy. Rejects with a `PolicyError` that holds all findings. */
export async function createGate(policy: Policy, options: GateOptions = {}): Promise<Gate> {
  validate(policySchema, { data: requirePolicy(policy, 'createGate'), faults: [] }, false);
  return openGate(policy, {
    logger: options.logger ?? JSON_LOGGER,
    warnings: options.warnings === true,
  });
}

function requirePolicy(policy: Policy, caller: string): Policy {
  if (typeof policy !== 'object' || policy === null || policy instanceof Promise) {
    throw new TypeError(`${caller} takes a policy: write ${caller}(await loadPolicy('gatechain.yaml')).`);
  }
  return policy;
}

type OpenGateOptions = GateOptions & Partial<Pick<GateEnvironment, 'defaultStore' | 'hasSiblingWorkers' | 'standIns'>>;

/** For a policy that has been validated. */
export async function openGate(policy: Policy, options: OpenGateOptions): Promise<Gate> {
  const { defaultStore = MEMORY_STORE, hasSiblingWorkers, standIns } = options;
  const logger = options.logger === false ? SILENT : withFallback(options.logger ?? JSON_LOGGER);
  const reporter = new Reporter(logger, await openTracing());
  const environment = {
    logger,
    reporter,
    sharedResources: new SharedResources(logger),
    counters: memoryStore(),
    defaultStore,
    hasSiblingWorkers,
    standIns,
  };
  const logsWarnings = options.warnings === true;
  const engine = new Engine(prepareAtStart(policy, environment, logsWarnings), logger, reporter);
  const reloader = new Reloader(engine, (next) => prepareForReload(next, environment, logsWarnings));
  try {
    await engine.current.runningParts.start(engine.current.plan);
  } catch (error) {
    await reloader.close();
    throw error;
  }
  const endServing = standIns ? undefined : beginServing();
  const gate: Gate = {
    decide: (request) => engine.decide(engine.begin(request)),
    explain: (request, as) => explain(engine.current.plan, request, as ?? undefined),
    allows: (request, as) => allows(engine.current.plan, toRequest(request), as ?? undefined),
    reload(next) {
      // It may have to wait its turn, and must not count as unhandled meanwhile.
      Promise.resolve(next).catch(() => undefined);
      return reloader.reload(async () => requirePolicy(await next, 'reload'));
    },
    on: (event, listener) => reporter.on(event, listener),
    close: () => reloader.close().finally(endServing),
    get paths() {
      return engine.current.plan.firewall.paths;
    },
  };
  return Object.assign(gate, { [ENGINE]: engine });
}

function toRequest(request: GateRequest | string): GateRequest {
  const [, method = 'GET', url = ''] =
    /^(?:([a-z-]+) +)?(.*)$/is.exec(typeof request === 'string' ? request : '') ?? [];
  const parsed = typeof request === 'string' ? { method, url } : request;
  // A link may have a fragment, which a browser does not send.
  return { ...parsed, method: parsed.method ?? method, url: parsed.url.replace(/#.*/s, '') };
}
