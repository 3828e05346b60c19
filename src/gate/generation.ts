import { check } from '../analysis/check/check.js';
import { compilePlan, type Plan } from '../decision/plan.js';
import { PolicyError } from '../policy/findings.js';
import { Lifetime } from './lifetime.js';
import { describeParts } from './parts.js';
import type { Policy } from './policy.js';
import { type Setting, Started } from './started.js';

// A stream that never ends must not keep its policy's connections open for ever. It needs none of them.
const LONGEST_RETIREMENT_MS = 60_000;

/** One policy in a gate, from its check until the last request that began under it has ended. */
export class Generation {
  readonly policy: Policy;
  readonly plan: Plan;
  readonly started: Started;
  readonly lifetime: Lifetime;
  private open = 0;
  private whenIdle: (() => void) | undefined = undefined;

  /** Compiles and checks a policy that has been validated, and starts nothing. Throws a `PolicyError`. */
  constructor(policy: Policy, setting: Setting, logsWarnings: boolean) {
    const { logger, standIns } = setting;
    this.policy = policy;
    this.lifetime = new Lifetime(logger);
    this.started = new Started(policy, setting, this.lifetime);
    const parts = describeParts(policy, logger, this.started);
    this.plan = compilePlan(policy, standIns ? { ...parts, mechanisms: standIns(parts.mechanisms) } : parts);
    const findings = check(this, !logsWarnings);
    if (findings.some(({ severity }) => severity === 'error'))
      throw new PolicyError(logsWarnings ? findings : check(this));
    for (const { code, source, key, message, fix } of findings)
      logger.warn({ code, source: source ?? key, reason: message, fix }, 'policy');
  }

  /** Keeps its parts open until the function that it gives is called. */
  hold(): () => void {
    this.open++;
    return this.release;
  }

  /** Closes its parts once no request needs them. */
  async retire(): Promise<void> {
    if (this.open > 0) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, LONGEST_RETIREMENT_MS).unref();
        this.whenIdle = resolve;
        this.lifetime.onClose('retirement', () => clearTimeout(timer));
      });
    }
    await this.lifetime.close();
  }

  private readonly release = (): void => {
    if (--this.open === 0) this.whenIdle?.();
  };
}
