import { compilePlanInSteps, type Plan } from '../pipeline/plan.js';
import type { Snapshot } from '../policy/snapshot.js';
import type { Steps } from '../util/sliced-work.js';
import { Lifetime } from './lifetime.js';
import { describeParts } from './parts.js';
import type { Policy } from './policy.js';
import { type GateEnvironment, RunningParts } from './running-parts.js';

// Otherwise an endless response would keep a replaced policy's connections open for ever, although it needs none of
// them.
const MAX_RETIREMENT_MS = 60_000;

/**
 * A plan with its running parts. Lives from the policy's check until the last request that began under it has ended.
 */
export class LoadedPolicy {
  readonly policy: Policy;
  /** The policy as it was compiled. A program may edit its object and reload it, and `diff` must still see a change. */
  readonly snapshot: Snapshot<Policy> | undefined;
  readonly plan: Plan;
  readonly runningParts: RunningParts;
  readonly lifetime: Lifetime;
  private openRequests = 0;
  private onIdle: (() => void) | undefined = undefined;

  /** Compiles a policy that has been validated, and starts nothing. */
  static *compile(
    policy: Policy,
    snapshot: Snapshot<Policy> | undefined,
    environment: GateEnvironment,
  ): Steps<LoadedPolicy> {
    const { logger, standIns } = environment;
    const lifetime = new Lifetime(logger);
    const runningParts = new RunningParts(policy, environment, lifetime);
    const parts = describeParts(policy, logger, runningParts);
    const plan = yield* compilePlanInSteps(
      policy,
      standIns ? { ...parts, mechanisms: standIns(parts.mechanisms) } : parts,
    );
    return new LoadedPolicy(policy, snapshot, plan, runningParts, lifetime);
  }

  private constructor(
    policy: Policy,
    snapshot: Snapshot<Policy> | undefined,
    plan: Plan,
    runningParts: RunningParts,
    lifetime: Lifetime,
  ) {
    this.policy = policy;
    this.snapshot = snapshot;
    this.plan = plan;
    this.runningParts = runningParts;
    this.lifetime = lifetime;
  }

  /**
   * Counts one request in progress, which keeps the parts open. Call the returned function once, when the request ends.
   */
  retain(): () => void {
    this.openRequests++;
    return this.release;
  }

  /** Closes the parts once the last request has ended, or after `MAX_RETIREMENT_MS`. */
  async retire(): Promise<void> {
    if (this.openRequests > 0) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, MAX_RETIREMENT_MS).unref();
        this.onIdle = resolve;
        this.lifetime.onClose('retirement', () => clearTimeout(timer));
      });
    }
    await this.lifetime.close();
  }

  private readonly release = (): void => {
    if (--this.openRequests === 0) this.onIdle?.();
  };
}
