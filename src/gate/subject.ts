import type { Subject } from '../analysis/model/space.js';
import { compilePlan } from '../decision/plan.js';
import { SILENT } from './logger.js';
import { describeParts } from './parts.js';
import type { Policy } from './policy.js';

/** Compiles a policy for the offline commands: nothing is started, so no secret is needed. */
export function compileOffline(policy: Policy): Subject {
  return { policy, plan: compilePlan(policy, describeParts(policy, SILENT)) };
}
