import { compilePlanInSteps, type Plan } from '../pipeline/plan.js';
import type { Snapshot } from '../policy/snapshot.js';
import type { Steps } from '../util/sliced-work.js';
import { Lifetime } from './lifetime.js';
import { describeParts } from './parts.js';
import type { Policy } from './policy.js';
import { type GateEnvironment, RunningParts } from './running-parts.js';

// A stream that never ends must not keep its policy's connections open for ever. It needs none of them.
const MAX_RETIREMENT_MS = 60_000;

/** One policy in a gate, from its check until the last request that began under it has ended. */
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

  /** Keeps its parts open until the function that it gives is called. */
  hold(): () => void {
    this.openRequests++;
    return this.release;
  }

  /** Closes its parts once no request needs them. */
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
